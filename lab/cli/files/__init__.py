"""The commands that read data files, one to a module."""
