"""Serves one simulated device on a loopback socket."""

import contextlib
import select
import socket
import threading
from collections.abc import Callable

from drivers.sim.device import Device

_TICK_S = 0.01
_SEND_TIMEOUT_S = 5.0


class DeviceServer:
    """One host at a time, as on a real port: a new connection replaces the old one."""

    def __init__(self, device: Device, now_s: Callable[[], float], port: int = 0) -> None:
        self.device = device
        self._now_s = now_s
        self._listener = socket.create_server(("127.0.0.1", port))
        self.port: int = self._listener.getsockname()[1]
        self.lock = threading.RLock()
        self._host: socket.socket | None = None
        self._cable = "plugged"
        self._closing = False
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
        self._thread.start()

    @property
    def resource(self) -> str:
        """The address for VISA."""
        return f"TCPIP::127.0.0.1::{self.port}::SOCKET"

    @property
    def url(self) -> str:
        """The address for pyserial."""
        return f"socket://127.0.0.1:{self.port}"

    def set_cable(self, state: str) -> None:
        """`plugged`; `pulled`, which drops hosts; or `silent`, which loses bytes both ways."""
        with self.lock:
            self._cable = state
            if state == "pulled":
                self._drop_host()

    def replace(self, device: Device) -> None:
        """Switch the instrument off and on again."""
        with self.lock:
            self._drop_host()
            self.device = device

    def pump(self) -> None:
        """Hand the device what has arrived, and send what it has to say by now."""
        with self.lock:
            received = self._receive()
            live = self._cable == "plugged"
            reply = self.device.exchange(received if live else b"", self._now_s())
            if reply and live and self._host is not None:
                try:
                    self._host.sendall(reply)
                except OSError:
                    self._drop_host()

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        self._drop_host()
        self._listener.close()

    def _serve(self) -> None:
        while not self._closing:
            watched = [s for s in (self._listener, self._host) if s is not None]
            try:
                ready = select.select(watched, [], [], _TICK_S)[0]
            except (OSError, ValueError):  # another thread dropped the host
                continue
            self.pump()
            if self._listener in ready:
                self._accept()

    def _accept(self) -> None:
        with self.lock, contextlib.suppress(OSError):
            host = self._listener.accept()[0]
            if self._cable == "pulled":
                host.close()
                return
            self._drop_host()
            host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            host.settimeout(_SEND_TIMEOUT_S)
            self._host = host
            self.device.connect()

    def _receive(self) -> bytes:
        if self._host is None or not select.select([self._host], [], [], 0)[0]:
            return b""
        try:
            received = self._host.recv(1 << 20)
        except OSError:
            received = b""
        if not received:
            self._drop_host()
        return received

    def _drop_host(self) -> None:
        if self._host is not None:
            self._host.close()
            self._host = None
