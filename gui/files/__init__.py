"""The window on a data file."""
