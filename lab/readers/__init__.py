"""Reads users' files, by their content and whatever their names."""

from lab.readers.model import Channel, DataFile
from lab.readers.registry import read_file, read_times

__all__ = ["Channel", "DataFile", "read_file", "read_times"]
