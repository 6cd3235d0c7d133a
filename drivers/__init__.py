"""Instruments: transports, and one module for each instrument or protocol."""
