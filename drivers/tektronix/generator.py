"""Driver for an AFG3252-class arbitrary function generator."""

import math

import numpy as np
from numpy.typing import ArrayLike

from drivers.errors import InstrumentError, LinkError, SlotsFullError
from drivers.tektronix.instrument import Instrument
from dsp.base import Floats

CHANNELS = (1, 2)
MAX_POINTS = 131072
TOP_CODE = 16382
MAX_ADDED_NOISE_PCT = 50.0
_SLOTS = ("USER1", "USER2", "USER3", "USER4")
_SOURCE_OHMS = 50.0
_QUEUE_DEPTH = 64
# Limits with no load. A load sees its share of these.
_MIN_AMPLITUDE_VPP = 0.1
_MAX_AMPLITUDE_VPP = 10.0
_MAX_OFFSET_V = 5.0
_ARBITRARY_RANGE_HZ = (1e-3, 120e6)
# Each shape's keyword, and its range of frequencies if it has one.
_SHAPES: dict[str, tuple[str, tuple[float, float] | None]] = {
    "sine": ("SINusoid", (1e-6, 240e6)),
    "square": ("SQUare", (1e-6, 120e6)),
    "pulse": ("PULSe", (1e-3, 120e6)),
    "ramp": ("RAMP", (1e-6, 2.4e6)),
    "noise": ("PRNoise", None),
    "dc": ("DC", None),
}
_MODES = ("AM", "FM", "PM", "FSKey", "PWM", "BURSt")


class Generator(Instrument):
    """Volts are those across the load declared with `set_load`. Connecting changes no output."""

    def set_load(self, channel: int, ohms: float) -> None:
        """Declare the load, `math.inf` for high impedance. Do this before setting levels."""
        self._require_choice("channel", channel, CHANNELS)
        if ohms != math.inf:
            self._require_range("the load", ohms, 1, 1e4, "Ω, or infinity")
        header = f"OUTPut{channel}:IMPedance"
        value = "INFinity" if ohms == math.inf else f"{ohms:g}"
        (found,) = self._run(f"{header} {value}", f"{header}?")
        asked = min(ohms, 9.9e37)  # SCPI's infinity
        self._confirm("the load", found, asked, 0.5 + asked / 100)

    def upload(
        self, samples_v: ArrayLike, period_s: float, channel: int = 1, least_vpp: float = 0.0
    ) -> None:
        """Play `samples_v`, evenly spaced over `period_s`, repeatedly and with no modulation.

        Both channels share the edit memory, so this is refused while the other is playing it.
        Stored USER waveforms are never touched. `least_vpp` widens the DAC's range.
        """
        self._require_choice("channel", channel, CHANNELS)
        volts = self._waveform(samples_v)
        slowest_hz, fastest_hz = _ARBITRARY_RANGE_HZ
        self._require_range("the period", period_s, 1 / fastest_hz, 1 / slowest_hz, "s")
        share = self._load_share(channel)
        # Whole millivolts fit the instrument's four digits, so its rounding adds no gain error.
        offset_v = round(float(volts.max() + volts.min()) / 2, 3)
        span_v = max(
            2 * float(np.abs(volts - offset_v).max()), _MIN_AMPLITUDE_VPP * share, least_vpp
        )
        amplitude_vpp = float(np.ceil(span_v * 1000 - 1e-6)) / 1000
        self._require_levels(share, amplitude_vpp, offset_v)
        self._require_free_memory(other=3 - channel)

        self._edit(_payload((volts - offset_v) / amplitude_vpp + 0.5))
        self._play(channel, "EMEMory", 1 / period_s, amplitude_vpp, offset_v)

    def store(self, shape: ArrayLike, overwrite_slot: str | None = None) -> str:
        """Keep `shape`, from -1 to 1, in a USER slot, and return the slot's name.

        It takes a slot that holds this shape already, else an empty one, else `overwrite_slot`.
        The edit memory is used on the way, so no channel may be playing it.
        """
        values = self._waveform(shape)
        self._require_range("a shape's peak", float(np.abs(values).max()), 0, 1, "of full scale")
        if overwrite_slot is not None:
            self._require_choice("slot", overwrite_slot, _SLOTS)
        for channel in CHANNELS:
            self._require_free_memory(other=channel)
        payload = _payload((values + 1) / 2)
        catalog = self._run("DATA:CATalog?")[0].upper()
        if "EMEM" not in catalog and "USER" not in catalog:  # or every slot would seem empty
            raise self._unreadable(catalog, "DATA:CATalog?")
        for used in _SLOTS:
            if used in catalog and self._holds(used, payload):
                return used
        slot = next((slot for slot in _SLOTS if slot not in catalog), overwrite_slot)
        if slot is None:
            full = self._error(
                "has a waveform in each of USER1 to USER4, and one slot is needed. Delete one on "
                "its front panel, or name one that may be replaced in generator.overwrite_slot"
            )
            raise SlotsFullError(str(full))
        self._edit(payload)
        self._run(f"DATA:COPY {slot},EMEM")
        if not self._holds(slot, payload):
            raise self._error(f"did not keep the waveform in {slot}. Check that it isn't locked")
        return slot

    def set_am_shape(self, channel: int, slot: str) -> None:
        """Choose the stored shape that `set_am` modulates with."""
        self._require_choice("channel", channel, CHANNELS)
        self._require_choice("slot", slot, _SLOTS)
        header = f"SOURce{channel}:AM:INTernal:FUNCtion"
        (found,) = self._run(f"{header} {slot}", f"{header}?")
        self._confirm_word("the modulating shape", found, slot)

    def set_am(self, channel: int, frequency_hz: float) -> None:
        """Modulate what the channel plays, to full depth, with the shape from `set_am_shape`."""
        self._require_choice("channel", channel, CHANNELS)
        self._require_range("the modulating frequency", frequency_hz, 2e-3, 50e3, "Hz")
        am = f"SOURce{channel}:AM"
        source, shape = self._run(
            f"{am}:SOURce INTernal", f"{am}:SOURce?", f"{am}:INTernal:FUNCtion?"
        )
        self._confirm_word("the modulation's source", source, "INTernal")
        if shape.upper() not in _SLOTS:
            raise self._not_taken("the modulating shape", shape, "a stored one")
        self._set(f"{am}:INTernal:FREQuency", frequency_hz, 1e-3)
        self._set(f"{am}:DEPTh", 100, 0.1)
        (on,) = self._run(f"{am}:STATe ON", f"{am}:STATe?")
        if not self._flag(on):
            raise self._not_taken("AM", on, "ON")

    def amplitude_range_vpp(self, channel: int) -> tuple[float, float]:
        """The least and the greatest amplitude into the declared load."""
        self._require_choice("channel", channel, CHANNELS)
        share = self._load_share(channel)
        return _MIN_AMPLITUDE_VPP * share, _MAX_AMPLITUDE_VPP * share

    def set_function(
        self,
        channel: int,
        shape: str,
        frequency_hz: float,
        amplitude_vpp: float,
        offset_v: float = 0.0,
    ) -> None:
        """Play a built-in shape with no modulation. Noise has no frequency; dc only an offset."""
        self._require_choice("channel", channel, CHANNELS)
        self._require_choice("shape", shape, _SHAPES)
        keyword, range_hz = _SHAPES[shape]
        if range_hz:
            self._require_range(f"the {shape} frequency", frequency_hz, *range_hz, "Hz")
        amplitude = None if shape == "dc" else amplitude_vpp
        self._require_levels(self._load_share(channel), amplitude, offset_v)
        self._play(channel, keyword, frequency_hz if range_hz else None, amplitude, offset_v)

    def set_added_noise(self, channel: int, percent: float) -> None:
        """Add noise to the channel's signal, as a percentage of its amplitude. 0 is off."""
        self._require_choice("channel", channel, CHANNELS)
        self._require_range("added noise", percent, 0, MAX_ADDED_NOISE_PCT, "%")
        feed, level = f"SOURce{channel}:COMBine:FEED", f"SOURce{channel + 2}:POWer"
        word = '"NOISe"' if percent else '""'
        found, fed = self._run(f"{level} {percent:g}", f"{feed} {word}", f"{level}?", f"{feed}?")
        self._confirm("added noise", found, percent, 0.5)
        if ("NOIS" in fed.upper()) != bool(percent):
            raise self._not_taken("the added signal", fed, word)

    def set_output(self, channel: int, on: bool) -> None:
        self._require_choice("channel", channel, CHANNELS)
        header, word = f"OUTPut{channel}:STATe", "ON" if on else "OFF"
        (found,) = self._run(f"{header} {word}", f"{header}?")
        if self._flag(found) != bool(on):
            raise self._not_taken(f"output {channel}", found, word)

    def output(self, channel: int) -> bool:
        self._require_choice("channel", channel, CHANNELS)
        return self._flag(self._run(f"OUTPut{channel}:STATe?")[0])

    def all_off(self) -> None:
        """Switch every output off. A refusal on one channel doesn't spare the other."""
        refusals = []
        for channel in CHANNELS:
            try:
                self.set_output(channel, False)
            except LinkError:
                raise
            except InstrumentError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]

    def _start(self) -> None:
        if "AFG" not in self.identity.upper():
            raise self._error(
                f"calls itself {self.identity[:80]!r}, not a Tektronix AFG. Check the address"
            )

    def _read_errors(self) -> list[str]:
        errors = []
        for _ in range(_QUEUE_DEPTH):
            entry = self._link.query("SYSTem:ERRor?")
            code = self._number(entry.partition(",")[0])
            if code == 0:
                break
            if not -899 <= code <= -500:  # those are events, such as power on
                errors.append(entry)
        return errors

    def _waveform(self, samples: ArrayLike) -> Floats:
        values = np.asarray(samples, dtype=float)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise self._error("needs a waveform that is one row of finite values, with no gaps")
        self._require_range("a waveform's length", values.size, 2, MAX_POINTS, "points")
        return values

    def _edit(self, payload: bytes) -> None:
        self._run(f"DATA:DEFine EMEM,{len(payload) // 2}")
        self._link.write_block("DATA:DATA EMEM,", payload)
        (points,) = self._run("DATA:POINts? EMEM")
        self._confirm("the waveform's length", points, len(payload) // 2, 0)

    def _holds(self, slot: str, payload: bytes) -> bool:
        """Only the edit memory can be read, so the slot is copied there."""
        (points,) = self._run(f"DATA:COPY EMEM,{slot}", "DATA:POINts? EMEM")
        if self._number(points) != len(payload) // 2:
            return False
        with self._explaining_silence("DATA:DATA? EMEM"):
            return self._link.query_block("DATA:DATA? EMEM") == payload

    def _load_share(self, channel: int) -> float:
        """The fraction of the open-circuit voltage that the declared load sees."""
        ohms = max(self._number(self._run(f"OUTPut{channel}:IMPedance?")[0]), 1.0)
        return ohms / (ohms + _SOURCE_OHMS)

    def _require_levels(self, share: float, amplitude_vpp: float | None, offset_v: float) -> None:
        if amplitude_vpp is not None:
            low, high = _MIN_AMPLITUDE_VPP * share, _MAX_AMPLITUDE_VPP * share
            self._require_range("the amplitude", amplitude_vpp, low, high, "Vpp into this load")
        limit_v = _MAX_OFFSET_V * share
        self._require_range("the offset", offset_v, -limit_v, limit_v, "V into this load")

    def _require_free_memory(self, other: int) -> None:
        shape, on = self._run(f"SOURce{other}:FUNCtion?", f"OUTPut{other}:STATe?")
        if shape.upper().startswith("EMEM") and self._flag(on):
            raise self._error(
                f"is playing its one edit memory on channel {other}. Switch that output off first"
            )

    def _play(
        self,
        channel: int,
        keyword: str,
        frequency_hz: float | None,
        amplitude_vpp: float | None,
        offset_v: float,
    ) -> None:
        source = f"SOURce{channel}"
        self._run(
            *(f"{source}:{mode}:STATe OFF" for mode in _MODES),
            f"{source}:FREQuency:MODE CW",
            f'{source}:COMBine:FEED ""',
            f"{source}:VOLTage:UNIT VPP",
            f"OUTPut{channel}:POLarity NORMal",
        )
        # The shape goes first, because changing it can change the frequency.
        (shape,) = self._run(f"{source}:FUNCtion {keyword}", f"{source}:FUNCtion?")
        self._confirm_word("the shape", shape, keyword)
        if frequency_hz is not None:
            self._set(f"{source}:FREQuency", frequency_hz, 1e-6 + frequency_hz * 1e-9)
        if amplitude_vpp is not None:
            self._set(f"{source}:VOLTage:AMPLitude", amplitude_vpp, 1e-4 + amplitude_vpp * 1e-3)
        self._set(f"{source}:VOLTage:OFFSet", offset_v, 1e-3)

    def _set(self, header: str, value: float, tolerance: float) -> None:
        (found,) = self._run(f"{header} {value:.12g}", f"{header}?")
        self._confirm(header, found, value, tolerance)


def _payload(shares: Floats) -> bytes:
    """DAC codes for shares of full scale, from 0 to 1."""
    return bytes(np.rint(shares * TOP_CODE).clip(0, TOP_CODE).astype(">u2").tobytes())
