"""A simulated AFG3252: two 14-bit outputs behind 50 Ω, sharing one edit memory.

FM, PM, FSK, PWM, bursts, sweeps and external modulation are not simulated, and are refused.
"""

import math
from functools import partial

import numpy as np

from drivers.sim.signals import NOISE_BANDWIDTH_HZ, Output
from drivers.sim.tektronix.scpi import ScpiDevice, Setting, block
from drivers.sim.tektronix.syntax import Choice, Flag, Number, ScpiError, Unit
from dsp.base import Floats

_IDENTITY = "TEKTRONIX,AFG3252,SIMULATED,SCPI:99.0 FV:3.2.3"
_MID_CODE = 8191
_MAX_POINTS = 131072
_BUILT_IN_POINTS = 16384
_VPP_PER_RMS = 7  # of noise: assumed, as the crest factor is not documented
_SOURCE_OHMS = 50.0
_INFINITE_OHMS = 9.9e37
_USERS = ("USER1", "USER2", "USER3", "USER4")
_MEMORIES = Choice("EMEMory", *_USERS)
_SHAPES = ("SINusoid", "SQUare", "PULSe", "RAMP", "PRNoise", "DC", "EMEMory", *_USERS)
_TOP_HZ = {"SINusoid": 240e6, "RAMP": 2.4e6}  # the others reach 120 MHz
_UNSIMULATED = ("FM", "PM", "FSKey", "PWM", "BURSt")
_LEVEL = "[SOURce#:]VOLTage[:LEVel][:IMMediate]"
_VOLTS = Number(-20, 20, ("VPP", "V"), strict=True)
_NOISE_PERCENT = Number(0, 50, ("PCT",), strict=True)

_SETTINGS = {
    "on": Setting("OUTPut#[:STATe]", Flag(), False),
    "load": Setting("OUTPut#:IMPedance", Number(1, 1e4, ("OHM",), round, strict=True), 50.0),
    "polarity": Setting("OUTPut#:POLarity", Choice("NORMal", "INVerted"), "NORMal"),
    "shape": Setting("[SOURce#:]FUNCtion[:SHAPe]", Choice(*_SHAPES), "SINusoid"),
    "hz": Setting(
        "[SOURce#:]FREQuency[:CW][:FIXed]",
        Number(1e-6, 240e6, ("HZ",), lambda hz: round(hz, 6), strict=True),
        1e6,
    ),
    "sweep": Setting("[SOURce#:]FREQuency:MODE", Choice("CW", "FIXed"), "CW"),
    "unit": Setting("[SOURce#:]VOLTage:UNIT", Choice("VPP"), "VPP"),
    # Levels are held as open-circuit volts; the declared load only changes how they are shown.
    "vpp": Setting(f"{_LEVEL}[:AMPLitude]", _VOLTS, 2.0),
    "offset": Setting(f"{_LEVEL}:OFFSet", _VOLTS, 0.0),
    "duty": Setting("[SOURce#:]PULSe:DCYCle", Number(0.001, 99.999, ("PCT",), strict=True), 50.0),
    "symmetry": Setting("[SOURce#:]FUNCtion:RAMP:SYMMetry", Number(0, 100, ("PCT",)), 50.0),
    "feed": Setting("[SOURce#:]COMBine:FEED", Choice('""', '"NOISe"'), '""'),
    "am": Setting("[SOURce#:]AM:STATe", Flag(), False),
    "am_source": Setting("[SOURce#:]AM:SOURce", Choice("INTernal"), "INTernal"),
    "am_depth": Setting("[SOURce#:]AM[:DEPTh]", Number(0, 120, ("PCT",), strict=True), 50.0),
    "am_hz": Setting(
        "[SOURce#:]AM:INTernal:FREQuency", Number(2e-3, 50e3, ("HZ",), strict=True), 10e3
    ),
    "am_shape": Setting(
        "[SOURce#:]AM:INTernal:FUNCtion",
        Choice("SINusoid", "SQUare", "TRIangle", "PRNoise", "EMEMory", *_USERS),
        "SINusoid",
    ),
}


class SimGenerator(ScpiDevice):
    """`revision` rises whenever an output may have changed."""

    def __init__(self) -> None:
        super().__init__(_IDENTITY, _SETTINGS, channels=2, queue_depth=64)
        self.revision = 0
        self._noise_bandwidth_hz = NOISE_BANDWIDTH_HZ
        self._memories = {"EMEMory": np.full(1000, _MID_CODE)}
        self._outputs = {1: Output.off(), 2: Output.off()}
        for name in ("shape", "am_shape"):
            self._define_setting(name, partial(self._set_shape, name))
        self._define_setting("hz", self._set_frequency)
        self._define_setting("load", self._set_load)
        for name in ("vpp", "offset", "HIGH", "LOW"):
            pattern = _SETTINGS[name].pattern if name in _SETTINGS else f"{_LEVEL}:{name}"
            self._define(pattern, partial(self._set_level, name), partial(self._show_level, name))
        for mode in _UNSIMULATED:
            self._define(f"[SOURce#:]{mode}:STATe", self._keep_off, lambda *_: "0")
        for root in ("DATA", "TRACe"):
            self._define(f"{root}[:DATA]", self._store, self._recall)
            self._define(f"{root}:DEFine", self._resize)
            self._define(f"{root}:COPY", self._copy)
            self._define(f"{root}:POINts", query=lambda _, unit: str(self._memory(unit).size))
            self._define(f"{root}:CATalog", query=self._catalog)
        self._define(
            "SOURce#:POWer[:LEVel][:IMMediate][:AMPLitude]",
            lambda n, unit: self._put("noise", n - 2, _NOISE_PERCENT.parse(unit.argument())),
            lambda n, _: _NOISE_PERCENT.show(self._noise_percent(n - 2)),
            numbers=range(3, 5),
        )
        self._define("SYSTem:ERRor[:NEXT]", query=self._next_error)
        self._define("[SOURce#:]PHASe:INITiate", lambda *_: None)  # all periods start at t = 0
        self._define("HEADer", self._keep_off)
        self._stale = False

    def output(self, channel: int) -> Output:
        """What the channel plays into a high impedance. Safe to call from another thread."""
        return self._outputs[channel]

    def set_noise_bandwidth(self, bandwidth_hz: float) -> None:
        """Spread the same noise power over another band, which no command can."""
        if bandwidth_hz != self._noise_bandwidth_hz:
            self._noise_bandwidth_hz = bandwidth_hz
            self._refresh()

    def exchange(self, received: bytes, now_s: float) -> bytes:
        reply = super().exchange(received, now_s)
        if self._stale:
            self._refresh()
        return reply

    def _refresh(self) -> None:
        self._stale = False
        self._outputs = {channel: self._render(channel) for channel in self._channels}
        self.revision += 1

    def _changed(self, name: str, number: int) -> None:
        self._stale = True
        if name == "shape":
            self._values["hz", number] = min(self._get("hz", number), self._top_hz(number))

    def _reset(self) -> None:
        super()._reset()
        self._stale = True

    def _noise_percent(self, channel: int) -> float:
        return float(self._values.get(("noise", channel), 10.0))

    def _top_hz(self, channel: int) -> float:
        return _TOP_HZ.get(self._get("shape", channel), 120e6)

    def _set_shape(self, name: str, channel: int, unit: Unit) -> None:
        shape = _SETTINGS[name].kind.parse(unit.argument())
        if shape in _USERS and shape not in self._memories:
            raise ScpiError(221)
        self._put(name, channel, shape)

    def _set_frequency(self, channel: int, unit: Unit) -> None:
        hz = float(_SETTINGS["hz"].kind.parse(unit.argument()))
        if hz > self._top_hz(channel):
            raise ScpiError(222)
        self._put("hz", channel, hz)

    def _set_load(self, channel: int, unit: Unit) -> None:
        text = unit.argument()
        infinite = text.upper() in ("INF", "INFINITY", "9.9E+37", "9.9E37")
        self._put(
            "load", channel, _INFINITE_OHMS if infinite else _SETTINGS["load"].kind.parse(text)
        )

    def _share(self, channel: int) -> float:
        ohms = float(self._get("load", channel))
        return ohms / (ohms + _SOURCE_OHMS)

    def _levels(self, channel: int) -> dict[str, float]:
        vpp, offset = self._get("vpp", channel), self._get("offset", channel)
        return {"vpp": vpp, "offset": offset, "HIGH": offset + vpp / 2, "LOW": offset - vpp / 2}

    def _show_level(self, name: str, channel: int, _: Unit) -> str:
        return _VOLTS.show(self._levels(channel)[name] * self._share(channel))

    def _set_level(self, name: str, channel: int, unit: Unit) -> None:
        shown_v = round(float(f"{_VOLTS.parse(unit.argument()):.4g}"), 4)
        levels = self._levels(channel) | {name: shown_v / self._share(channel)}
        vpp, offset = levels["vpp"], levels["offset"]
        if name in ("HIGH", "LOW"):
            vpp, offset = levels["HIGH"] - levels["LOW"], (levels["HIGH"] + levels["LOW"]) / 2
        if not (0.1 <= round(vpp, 3) <= 10 and abs(round(offset, 3)) <= 5):
            raise ScpiError(222)
        self._put("vpp", channel, vpp)
        self._put("offset", channel, offset)

    def _keep_off(self, _: int, unit: Unit) -> None:
        if Flag().parse(unit.argument()):
            raise ScpiError(221)

    def _memory(self, unit: Unit, index: int = 0) -> np.ndarray:
        name = _MEMORIES.parse(unit.argument(index))
        if name not in self._memories:
            raise ScpiError(221)
        return self._memories[name]

    def _edit(self, unit: Unit, codes: np.ndarray) -> None:
        Choice("EMEMory").parse(unit.argument())
        if not 2 <= codes.size <= _MAX_POINTS:
            raise ScpiError(222)
        self._memories["EMEMory"] = codes
        self._stale = True

    def _resize(self, _: int, unit: Unit) -> None:
        length = Number(2, _MAX_POINTS, strict=True)
        points = length.parse(unit.argument(1)) if len(unit.arguments) > 1 else 1000
        self._edit(unit, np.full(int(points), _MID_CODE))

    def _store(self, _: int, unit: Unit) -> None:
        if unit.block is None or len(unit.block) % 2:
            raise ScpiError(161)
        self._edit(unit, np.frombuffer(unit.block, ">u2") & 0x3FFF)  # the top two bits are lost

    def _recall(self, _: int, unit: Unit) -> bytes:
        return block(self._memory(unit).astype(">u2").tobytes())

    def _copy(self, _: int, unit: Unit) -> None:
        self._memories[_MEMORIES.parse(unit.argument())] = self._memory(unit, 1)
        self._stale = True

    def _catalog(self, *_: object) -> str:
        return ",".join(f'"{_MEMORIES.show(name)}"' for name in self._memories)

    def _next_error(self, *_: object) -> str:
        if not self._events:
            return '0,"No error"'
        error = self._events.popleft()
        return f'-{error.code},"{error}"'

    def _render(self, channel: int) -> Output:
        get = partial(self._get, number=channel)
        if not get("on"):
            return Output.off()
        shape, vpp, offset_v = get("shape"), get("vpp"), get("offset")
        noise_vpp = vpp * self._noise_percent(channel) / 100 if get("feed") != '""' else 0.0
        if shape in ("PRNoise", "DC"):
            rms_v = math.hypot(noise_vpp, vpp if shape == "PRNoise" else 0) / _VPP_PER_RMS
            return Output(
                np.full(1, offset_v), 0.0, rms_v, noise_bandwidth_hz=self._noise_bandwidth_hz
            )
        peak_v = vpp / 2 if get("polarity") == "NORMal" else -vpp / 2
        modulated = get("am") and shape != "PULSe"
        return Output(
            table_v=offset_v + peak_v * self._table(shape, channel),
            frequency_hz=get("hz"),
            noise_rms_v=noise_vpp / _VPP_PER_RMS,
            am_table=self._table(get("am_shape"), channel) if modulated else None,
            am_frequency_hz=get("am_hz") if modulated else 0.0,
            am_depth=get("am_depth") / 100 if modulated else 0.0,
            noise_bandwidth_hz=self._noise_bandwidth_hz,
        )

    def _table(self, shape: str, channel: int) -> Floats:
        """One period from -1 to 1, in the DAC's steps."""
        if shape in self._memories:
            return np.asarray(self._memories[shape] / _MID_CODE - 1, dtype=float)
        phase = (np.arange(_BUILT_IN_POINTS) + 0.5) / _BUILT_IN_POINTS
        if shape == "SINusoid":
            ideal = np.sin(2 * np.pi * phase)
        elif shape in ("SQUare", "PULSe"):
            duty = self._get("duty", channel) / 100 if shape == "PULSe" else 0.5
            ideal = np.where(phase < duty, 1.0, -1.0)
        elif shape == "PRNoise":
            noise = np.random.default_rng(channel).normal(0, 2 / _VPP_PER_RMS, phase.size)
            ideal = noise.clip(-1, 1)
        else:
            rise = self._get("symmetry", channel) / 100 if shape == "RAMP" else 0.5
            ideal = np.interp((phase + rise / 2) % 1, [0, rise, 1], [-1, 1, -1])
        return np.asarray(np.rint(ideal * _MID_CODE) / _MID_CODE, dtype=float)
