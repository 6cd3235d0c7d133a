"""The simulators' process. It obeys JSON lines on standard input, and ends when that closes."""

import json
import signal
import sys

from config import Settings
from drivers.sim.instruments import SimulatedInstruments


def serve() -> None:
    # Ctrl+C reaches this process too, and the app must first switch the outputs off.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    line = sys.stdin.readline()
    if not line:
        return
    first = json.loads(line)
    bench = SimulatedInstruments(Settings(**first["settings"]), first["seed"], first["stepped"])
    _answer(bench.addresses)
    for line in sys.stdin:
        request = json.loads(line)
        if "advance" in request:
            bench.advance(request["advance"])
        elif "settings" in request:
            bench.configure(Settings(**request["settings"]))
        elif "restart" in request:
            bench.restart(request["restart"])
        else:
            bench.servers[request["instrument"]].set_cable(request["cable"])
        _answer({})


def _answer(reply: dict[str, str]) -> None:
    try:
        print(json.dumps(reply), flush=True)
    except BrokenPipeError:
        sys.exit()
