"""A simulated DPO7104: four 8-bit channels, an edge trigger and waveform transfer."""

import math
from collections import deque
from functools import partial

import numpy as np

from drivers.sim.signals import Inputs
from drivers.sim.tektronix.acquisition import (
    CODES_PER_DIVISION,
    Acquisition,
    Record,
    Setup,
    Vertical,
    render,
)
from drivers.sim.tektronix.scpi import BusyError, ScpiDevice, Setting, block
from drivers.sim.tektronix.syntax import Choice, Flag, Number, ScpiError, Unit
from drivers.sim.tektronix.transfer import PREAMBLE_KEYS, Transfer

_IDENTITY = "TEKTRONIX,DPO7104,SIMULATED,CF:91.1CT FV:5.3.5 Build 22"
_NAMES = ("CH1", "CH2", "CH3", "CH4")
_RATES_HZ = [step * 10.0**decade for decade in range(11) for step in (1, 2, 2.5, 5)]
_ENCODINGS = Choice("RIBinary", "RPBinary", "SRIbinary", "SRPbinary", "ASCIi")
_SECONDS = Number(1e-10, 1e3, ("S",))


def _nearest_rate(hz: float) -> float:
    return min(_RATES_HZ, key=lambda legal_hz: abs(math.log(legal_hz / hz)))


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")


# Changing one of these restarts an acquisition.
_ACQUIRING = {
    "on": Setting("SELect:CH#", Flag(), False),
    "scale": Setting("CH#:SCAle", Number(1e-3, 10, ("V",), _three_digits), 0.1),
    "offset": Setting("CH#:OFFSet", Number(-100, 100, ("V",)), 0.0),
    "position": Setting("CH#:POSition", Number(-8, 8), 0.0),
    "coupling": Setting("CH#:COUPling", Choice("AC", "DC", "GND"), "DC"),
    "ohms": Setting(
        "CH#:TERmination", Number(50, 1e6, (), lambda r: 1e6 if r > 1e3 else 50.0), 1e6
    ),
    "horizontal": Setting("HORizontal:MODE", Choice("AUTO", "CONStant", "MANual"), "AUTO"),
    "rate": Setting("HORizontal[:MODE]:SAMPLERate", Number(1, 20e9, (), _nearest_rate), 5e9),
    "length": Setting("HORizontal[:MODE]:RECOrdlength", Number(1000, 1e7, (), round), 5000),
    "percent": Setting("HORizontal[:MAIn]:POSition", Number(0, 100), 50.0),
    "delay": Setting("HORizontal:DELay:MODe", Flag(), False),
    "mode": Setting("ACQuire:MODe", Choice("SAMple", "HIRes"), "SAMple"),
    "stop_after": Setting("ACQuire:STOPAfter", Choice("RUNSTop", "SEQuence"), "RUNSTop"),
    "running": Setting("ACQuire:STATE", Flag(), True),
    "type": Setting("TRIGger:A:TYPe", Choice("EDGE"), "EDGE"),
    "trigger": Setting("TRIGger:A:MODe", Choice("AUTO", "NORMal"), "AUTO"),
    "edge": Setting("TRIGger:A:EDGE:SOUrce", Choice(*_NAMES, "AUXiliary", "LINE"), "CH1"),
    "edge_coupling": Setting("TRIGger:A:EDGE:COUPling", Choice("DC"), "DC"),
    "slope": Setting("TRIGger:A:EDGE:SLOpe", Choice("RISe", "FALL"), "RISe"),
    "level": Setting("TRIGger:A:LEVel", Number(-100, 100, ("V",)), 0.0),
}
_SETTINGS = _ACQUIRING | {
    "headers": Setting("HEADer", Flag(), True),
    "verbose": Setting("VERBose", Flag(), True),
    "source": Setting("DATa:SOUrce", Choice(*_NAMES), "CH1"),
    "encoding": Setting("DATa:ENCdg", _ENCODINGS, "RIBinary"),
    "width": Setting("DATa:WIDth", Number(1, 2, (), round), 1),
    "start": Setting("DATa:STARt", Number(1, 2e9, (), round), 1),
    "stop": Setting("DATa:STOP", Number(1, 2e9, (), round), 1000),
}


class SimScope(ScpiDevice):
    """Starts running, with headers on, CH1 on, and a transfer window shorter than the record."""

    def __init__(self, inputs: Inputs, seed: int) -> None:
        super().__init__(_IDENTITY, _SETTINGS, channels=4, queue_depth=32)
        self.headers = self.verbose = True
        self._inputs = inputs
        self._seed = seed
        self._now_s = 0.0
        self._started = 0
        self._acquired = 0
        self._acquisition: Acquisition | None = None
        self._record: Record | None = None
        self._released: deque[ScpiError] = deque()
        self._values["on", 1] = True
        self._define_setting("length", self._set_length)
        self._define("HORizontal[:MODE][:MAIn]:SCAle", self._set_scale, self._show_scale)
        self._define("HORizontal:ACQLENGTH", query=lambda *_: str(self._get("length")))
        self._define("ACQuire:NUMACq", query=lambda *_: str(self._acquired))
        self._define("BUSY", query=lambda *_: str(int(self._acquisition is not None)))
        self._define("TRIGger", self._force)
        self._define("TRIGger:STATE", query=self._trigger_state)
        self._define("CURVe", query=self._curve)
        self._define("WFMOutpre", query=self._preamble)
        for key in PREAMBLE_KEYS:
            self._define(f"WFMOutpre:{key}", query=partial(self._preamble_field, key))
        self._define_setting("width", pattern="WFMOutpre:BYT_Nr")
        self._define("EVMsg", query=lambda *_: self._report(1))
        self._define("ALLEv", query=lambda *_: self._report(len(self._released)))

    def _advance(self, now_s: float) -> None:
        self._now_s = now_s
        if self._acquisition and (record := self._acquisition.advance(now_s)):
            self._record, self._acquisition = record, None
            self._acquired += 1
            self._values["running", 1] = False

    def _changed(self, name: str, number: int) -> None:
        if name in ("headers", "verbose"):
            setattr(self, name, self._get(name))
        if name == "running" and self._get("running"):
            self._acquired = 0
        if name in _ACQUIRING:
            self._acquisition = None
            if self._get("running") and self._get("stop_after") == "SEQuence":
                seed = self._next_seed()
                self._acquisition = Acquisition(self._inputs, self._setup(), self._now_s, seed)

    def _wait(self) -> None:
        if self._acquisition is not None:
            raise BusyError

    def _reset(self) -> None:
        super()._reset()
        self._values |= {("on", 1): True, ("headers", 1): self.headers}
        self._values["verbose", 1] = self.verbose
        self._acquisition = self._record = None

    def _clear_status(self) -> None:
        super()._clear_status()
        self._released.clear()

    def _read_status(self) -> str:
        self._released, self._events = self._events, deque()
        return super()._read_status()

    def _report(self, count: int) -> str:
        if self._released:
            events = [self._released.popleft() for _ in range(count)]
            return ",".join(f'{event.code},"{event}; "' for event in events)
        if self._events:
            return '1,"No events to report - new events pending *ESR?"'
        return '0,"No events to report - queue empty"'

    def _set_length(self, _: int, unit: Unit) -> None:
        if self._get("horizontal") != "MANual":
            raise ScpiError(221)
        self._put("length", 1, _SETTINGS["length"].kind.parse(unit.argument()))

    def _set_scale(self, _: int, unit: Unit) -> None:
        if self._get("horizontal") == "MANual":
            raise ScpiError(221)
        duration_s = 10 * _SECONDS.parse(unit.argument())
        rate_hz = min(_nearest_rate(self._get("length") / duration_s), 20e9)
        self._put("rate", 1, rate_hz)
        self._put("length", 1, max(2, round(duration_s * rate_hz)))

    def _show_scale(self, *_: object) -> str:
        return _SECONDS.show(self._get("length") / self._get("rate") / 10)

    def _force(self, _: int, unit: Unit) -> None:
        Choice("FORCe").parse(unit.argument())
        if self._acquisition is not None:
            self._acquisition.force(self._now_s)

    def _trigger_state(self, *_: object) -> str:
        if self._acquisition is None:
            return "AUTO" if self._get("running") else self._spell("SAVe")
        # An acquisition learns its trigger time on the next exchange; one that needs none has it.
        triggered = self._setup().source is None or self._acquisition.triggered(self._now_s)
        return self._spell("TRIGger" if triggered else "REAdy")

    def _next_seed(self) -> tuple[int, int]:
        self._started += 1
        return self._seed, self._started

    def _setup(self) -> Setup:
        get = self._get
        waits = get("trigger") == "NORMal" and get("edge") != "LINE"
        percent = 50 if get("delay") else get("percent")
        return Setup(
            channels={
                n: Vertical(
                    step_v=get("scale", n) / CODES_PER_DIVISION,
                    offset_v=get("offset", n),
                    position_steps=get("position", n) * CODES_PER_DIVISION,
                    coupling=get("coupling", n),
                    gain=0.5 if get("ohms", n) == 50 else 1.0,
                )
                for n in self._channels
                if get("on", n)
            },
            dt_s=1 / get("rate"),
            points=get("length"),
            trigger_index=round(get("length") * percent / 100),
            hires=get("mode") == "HIRes",
            source=get("edge") if waits else None,
            level_v=get("level"),
            rising=get("slope") == "RISe",
        )

    def _live(self) -> bool:
        return bool(self._get("running") and self._get("stop_after") == "RUNSTop")

    def _transfer(self) -> Transfer:
        channel = int(self._get("source")[2:])
        held = self._record.setup if self._record else None
        setup = self._setup() if self._live() else held
        if setup is None or channel not in setup.channels or not self._get("on", channel):
            raise ScpiError(2244)
        first, last = sorted(min(self._get(end), setup.points) for end in ("start", "stop"))
        return Transfer(setup, channel, first - 1, last, self._get("encoding"), self._get("width"))

    def _preamble(self, *_: object) -> str:
        fields = self._transfer().preamble(self.verbose)
        if not self.headers:
            return ";".join(fields.values())
        named = ";".join(f"{self._spell(key)} {value}" for key, value in fields.items())
        return f":{self._spell('WFMOutpre')}:{named}"

    def _preamble_field(self, key: str, *_: object) -> str:
        return self._transfer().preamble(self.verbose)[key]

    def _curve(self, *_: object) -> str | bytes:
        transfer = self._transfer()
        if self._live() or self._record is None:
            setup = transfer.setup
            start_s = max(0.0, self._now_s - setup.points * setup.dt_s)
            self._record = render(self._inputs, setup, start_s, self._next_seed())
            self._acquired += 1
        codes = transfer.codes(self._record)
        if transfer.encoding == "ASCIi":
            return ",".join(np.char.mod("%d", codes))
        return block(codes.tobytes())
