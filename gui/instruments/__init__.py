"""Panels for using the instruments directly."""
