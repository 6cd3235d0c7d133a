"""What a driver raises. Messages name the instrument, the command and what to try."""


class InstrumentError(Exception):
    """The instrument refused a command, or can't do what was asked. The link still works."""


class LinkError(InstrumentError):
    """The instrument can't be reached or has stopped answering. Connect again."""


class SlotsFullError(InstrumentError):
    """A waveform must be stored, and every slot holds someone else's."""
