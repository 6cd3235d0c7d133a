"""What a simulated instrument must offer to be served on a socket."""

from typing import Protocol


class Device(Protocol):
    """Bytes in, bytes out. The server never calls a device from two threads at once."""

    def connect(self) -> None:
        """A host has connected: forget any half-received command."""

    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Run up to bench time `now_s`, take `received`, and return what is due to be sent.

        Called whenever bytes arrive, and with no bytes as time passes, host or no host.
        """
