"""Driver for a DPO7104-class oscilloscope, one single-shot record at a time."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.tektronix.instrument import Instrument
from drivers.tektronix.preamble import Preamble, parse_preamble
from drivers.tektronix.replies import is_keyword, without_header
from drivers.tektronix.waveform import Waveform
from drivers.visa import VisaLink

CHANNELS = (1, 2, 3, 4)
MAX_POINTS = 10_000_000
_DIVISIONS = 10
_MODES = {"sample": ("SAMple", 1), "hires": ("HIRes", 2)}  # keyword, bytes per point
_TRIGGER_SOURCES = {"AUX": "AUXiliary"} | {f"CH{n}": f"CH{n}" for n in CHANNELS}


@dataclass(frozen=True)
class Timebase:
    """The rate that the scope chose, and the number of points that `fetch` returns."""

    rate_hz: float
    points: int


class Scope(Instrument):
    """Set up, `arm`, poll `done`, then `fetch` each channel. Nothing here waits for a trigger."""

    def __init__(self, link: VisaLink) -> None:
        self._points: int | None = None
        self._width = 2  # loses nothing, whichever mode the scope was left in
        self._free_running = False
        self._armed = False
        self._complete = False
        super().__init__(link)

    def set_channel(self, channel: int, range_v: float, offset_v: float = 0.0) -> None:
        """Switch on at DC and 1 MΩ. `range_v` spans all ten divisions, centred on `offset_v`."""
        self._require_choice("channel", channel, CHANNELS)
        self._require_range("a channel's range", range_v, 0.01, 100, "V")
        self._require_range("a channel's offset", offset_v, -100, 100, "V")
        name, scale_v = f"CH{channel}", range_v / _DIVISIONS
        on, scale, offset = self._configure(
            f"SELect:{name} ON",
            f"{name}:TERmination 1E6",
            f"{name}:COUPling DC",
            f"{name}:POSition 0",
            f"{name}:SCAle {scale_v:.6g}",
            f"{name}:OFFSet {offset_v:.6g}",
            f"SELect:{name}?",
            f"{name}:SCAle?",
            f"{name}:OFFSet?",
        )
        if not self._flag(on):
            raise self._not_taken(name, on, "ON")
        self._confirm(f"{name} volts per division", scale, scale_v, scale_v / 20)
        self._confirm(f"{name} offset", offset, offset_v, scale_v / 4)

    def set_channel_off(self, channel: int) -> None:
        self._require_choice("channel", channel, CHANNELS)
        (on,) = self._configure(f"SELect:CH{channel} OFF", f"SELect:CH{channel}?")
        if self._flag(on):
            raise self._not_taken(f"CH{channel}", on, "OFF")

    def set_timebase(self, rate_hz: float, duration_s: float) -> Timebase:
        """Record for at least `duration_s`, at the scope's nearest rate to `rate_hz`."""
        self._require_range("the sample rate", rate_hz, 1, 20e9, "S/s")
        self._require_range("the duration", duration_s, 1 / rate_hz, MAX_POINTS / rate_hz, "s")
        rate, length = "HORizontal:MODE:SAMPLERate", "HORizontal:MODE:RECOrdlength"
        self._points = None
        (found,) = self._configure("HORizontal:MODE MANual", f"{rate} {rate_hz:.9g}", f"{rate}?")
        points = max(2, math.ceil(duration_s * self._number(found) - 1e-6))
        for asked in (points, 2 * points):  # a scope may round the length down
            held, found = self._run(f"{length} {asked}", f"{length}?", f"{rate}?")
            actual_hz = self._number(found)
            points = max(2, math.ceil(duration_s * actual_hz - 1e-6))
            if actual_hz > 0 and self._number(held) >= points:
                self._points = points
                return Timebase(actual_hz, points)
        raise self._error(
            f"holds {held} points, and {duration_s:g} s at {actual_hz:g} S/s needs {points}. "
            "Lower the sample rate or the duration"
        )

    def set_acquisition(self, mode: str) -> None:
        """`sample` keeps 8 bits; `hires` averages over each sample interval to gain more."""
        self._require_choice("acquisition mode", mode, _MODES)
        keyword, width = _MODES[mode]
        (found,) = self._configure(f"ACQuire:MODe {keyword}", "ACQuire:MODe?")
        self._confirm_word("the acquisition mode", found, keyword)
        self._width = width

    def set_trigger(self, source: str | None, level_v: float = 0.0, rising: bool = True) -> None:
        """Start each record at an edge on `AUX` or `CH1` to `CH4`, or at once for None."""
        if source is not None:
            self._require_choice("trigger source", source, _TRIGGER_SOURCES)
        self._require_range("the trigger level", level_v, -100, 100, "V")
        mode, keyword = ("AUTO", "LINE") if source is None else ("NORMal", _TRIGGER_SOURCES[source])
        edge = [
            "TRIGger:A:EDGE:COUPling DC",
            f"TRIGger:A:EDGE:SLOpe {'RISe' if rising else 'FALL'}",
            f"TRIGger:A:LEVel {level_v:.6g}",
        ]
        found_mode, found_source = self._configure(
            "HORizontal:DELay:MODe OFF",
            "HORizontal:POSition 0",
            "TRIGger:A:TYPe EDGE",
            f"TRIGger:A:MODe {mode}",
            f"TRIGger:A:EDGE:SOUrce {keyword}",
            *(edge if source else []),
            "TRIGger:A:MODe?",
            "TRIGger:A:EDGE:SOUrce?",
        )
        self._confirm_word("the trigger mode", found_mode, mode)
        self._confirm_word("the trigger source", found_source, keyword)
        self._free_running = source is None

    def arm(self) -> None:
        """Start one acquisition."""
        self._configure("ACQuire:STOPAfter SEQuence", "ACQuire:STATE 1")
        self._armed = True

    def done(self) -> bool:
        """Whether the acquisition started by `arm` is complete."""
        if self._armed:
            running, count, trigger = self._run(
                "ACQuire:STATE?", "ACQuire:NUMACq?", "TRIGger:STATE?"
            )
            if not self._flag(running):
                self._armed, self._complete = False, self._number(count) > 0
                if not self._complete:
                    raise self._error("was stopped before it had a record. Capture again")
            elif self._free_running and is_keyword(trigger, "REAdy"):
                self._run("TRIGger FORCe")  # a single sequence may wait even in auto mode
        return self._complete

    def stop(self) -> None:
        """Give up an acquisition in progress. A complete record can still be fetched."""
        self._armed = False
        self._run("ACQuire:STATE 0")

    def fetch(self, channel: int) -> Waveform:
        """One channel of the completed acquisition."""
        self._require_choice("channel", channel, CHANNELS)
        if not self.done():
            raise self._error("has no new record. Arm it, and fetch once it is done")
        preamble = self._describe(channel)
        with self._explaining_silence("CURVe?"):
            payload = self._link.query_block("CURVe?")
        dtype = np.dtype(preamble.dtype)
        points = self._points or preamble.points
        if len(payload) != points * dtype.itemsize:
            raise self._error(
                f"sent {len(payload) // dtype.itemsize} points of CH{channel}, not {points}. "
                "Set the time base and capture again"
            )
        codes = np.frombuffer(payload, dtype).astype(dtype.newbyteorder("="), copy=False)
        return Waveform(
            channel, codes, preamble.gain_v, preamble.zero_v, preamble.t0_s, preamble.dt_s
        )

    def _start(self) -> None:
        if "TEKTRONIX" not in self.identity.upper() or ",AFG" in self.identity.upper():
            raise self._error(
                f"calls itself {self.identity[:80]!r}, not a Tektronix scope. Check the address"
            )
        self._run("HEADer OFF")

    def _read_errors(self) -> list[str]:
        events = without_header(self._link.query("ALLEv?"))
        return [] if events.partition(",")[0] in ("0", "1") else [events]

    def _configure(self, *commands: str) -> list[str]:
        """Stop, and send commands after which the record in memory is stale."""
        self._armed = self._complete = False
        return self._run("ACQuire:STATE 0", *commands)

    def _describe(self, channel: int) -> Preamble:
        """Set up the transfer afresh, since the scope keeps whatever its last user chose."""
        fields = self._exchange(
            f"DATa:SOUrce CH{channel}",
            "DATa:ENCdg RIBinary",
            f"WFMOutpre:BYT_Nr {self._width}",
            "DATa:STARt 1",
            f"DATa:STOP {self._points or MAX_POINTS}",
            "HEADer ON",
            "WFMOutpre?",
            "HEADer OFF",
        )
        try:
            preamble = parse_preamble(";".join(fields))
        except ValueError as error:
            raise self._error(f"can't describe CH{channel}: {error}. Is the channel on?") from None
        if preamble.envelope or not preamble.binary or preamble.dtype[1] != "i":
            raise self._error(f"holds no plain samples of CH{channel}. Use sample or hires mode")
        return preamble
