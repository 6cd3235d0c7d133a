"""Numerics: arrays in, arrays out. No I/O, threads or clocks."""
