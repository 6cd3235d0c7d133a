"""What can go wrong in a way that the user can put right."""

from config import SettingError
from drivers.errors import InstrumentError
from dsp.base import SignalError

__all__ = ["FileError", "InstrumentError", "SettingError", "SignalError"]


class FileError(Exception):
    """A file can't be read or written. The message names the file and the cause."""


class Cancelled(Exception):
    """The user stopped a long job."""


# These carry a message for the user. Anything else is a bug, and is logged with its traceback.
EXPECTED = (FileError, InstrumentError, SettingError, SignalError)
