"""Recording files: write them, read them, and export them as CSV."""

from lab.recording.export import export_channels, export_csv
from lab.recording.file import is_recording
from lab.recording.reader import Recording
from lab.recording.recorder import Recorder

__all__ = ["Recorder", "Recording", "export_channels", "export_csv", "is_recording"]
