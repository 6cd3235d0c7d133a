"""Recording files: write them, read them, and export them as CSV."""

from lab.recording.export import export_csv
from lab.recording.reader import Recording

__all__ = ["Recording", "export_csv"]
