"""Starts, steers and stops the simulators' child process."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from config import Settings
from drivers.errors import LinkError

# -P and our own root first: the working folder may hold a user's own config.py.
_BOOT = "import sys; sys.path.insert(0, sys.argv[1]); from drivers.sim.child import serve; serve()"
_ANSWER_TIMEOUT_S = 30.0


class SimulatorProcess:
    """The child ends when its standard input closes, so it can't outlive the app."""

    def __init__(self, settings: Settings, seed: int = 0, stepped: bool = False) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, str(Path(__file__).resolve().parents[2])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._lock = threading.RLock()
        self._answers: queue.Queue[str] = queue.Queue()
        self._listener = threading.Thread(target=self._listen, name="simulators", daemon=True)
        self._listener.start()
        self._settings = settings
        self._addresses: dict[str, str] | None = None
        self._send({"settings": settings.model_dump(), "seed": seed, "stepped": stepped})

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    @property
    def addresses(self) -> dict[str, str]:
        """Each instrument's address. Waits for the child to start."""
        with self._lock:
            if self._addresses is None:
                self._addresses = self._receive()
            return self._addresses

    def configure(self, settings: Settings) -> None:
        with self._lock:
            if settings is not self._settings:
                self._ask({"settings": settings.model_dump()})
                self._settings = settings

    def advance(self, now_s: float) -> None:
        self._ask({"advance": now_s})

    def set_cable(self, instrument: str, state: str) -> None:
        """Make an instrument's cable `plugged`, `pulled` or `silent`."""
        self._ask({"instrument": instrument, "cable": state})

    def restart(self, instrument: str) -> None:
        """Switch an instrument off and on: it drops its host and forgets its settings."""
        self._ask({"restart": instrument})

    def close(self) -> None:
        # It holds nothing worth saving, and may be in the middle of a long render.
        self._process.kill()
        self._process.wait()
        self._listener.join()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()

    def _ask(self, request: dict[str, Any]) -> None:
        with self._lock:
            _ = self.addresses
            self._send(request)
            self._receive()

    def _send(self, request: dict[str, Any]) -> None:
        with contextlib.suppress(OSError, ValueError):  # _receive reports a dead child
            print(json.dumps(request), file=self._process.stdin, flush=True)

    def _receive(self) -> dict[str, str]:
        try:
            line = self._answers.get(timeout=_ANSWER_TIMEOUT_S)
        except queue.Empty:
            self._process.kill()
            line = ""
        if not line:
            self._answers.put("")
            raise LinkError("The simulators' process has ended.")
        return dict(json.loads(line))

    def _listen(self) -> None:
        for line in self._process.stdout or ():
            self._answers.put(line)
        self._answers.put("")
