"""From pulses or transition times to a signal and its figures, on the bench and from files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from config import Settings
from config.model import EncodingSettings
from dsp.base import Floats, SignalError
from dsp.time_encoding import Fit, Reconstruction, Timing, fit_samples, reconstruct, time_pulses
from dsp.time_encoding.timing import count_times
from lab.blocks import Figures
from lab.readers import read_file, read_times


@dataclass(frozen=True, eq=False)
class DecodedFile:
    time_s: Floats
    signal_v: Floats
    figures: Figures
    warnings: tuple[str, ...]
    fit: Fit | None


def time_capture(
    volts: Floats,
    t0_s: float,
    dt_s: float,
    chosen: EncodingSettings,
    clock_hz: float | None,
    square: bool = False,
) -> Timing:
    low_v, high_v = chosen.low_level_v, chosen.high_level_v
    levels_v = None if low_v is None or high_v is None else (low_v, high_v)
    return time_pulses(volts, t0_s, dt_s, clock_hz, levels_v, square=square)


def decode_times(times_s: Floats, chosen: EncodingSettings) -> Reconstruction:
    return reconstruct(
        times_s,
        chosen.b,
        chosen.bandwidth_hz,
        chosen.method,
        kappa_s=chosen.kappa_s,
        delta=chosen.delta,
        repair=chosen.repair,
    )


def link_figures(
    transitions: int, bit_rate_bps: float | None, decoded: Reconstruction, fit: Fit | None
) -> Figures:
    fitted = ("error_db", "snr_db", "effective_bits", "gain", "offset_v", "delay_s")
    return {name: getattr(fit, name) if fit else None for name in fitted} | {
        "transitions": transitions,
        "repaired": decoded.repaired,
        "lost": decoded.lost,
        "spurious": decoded.spurious,
        "gaps": len(decoded.gaps),
        "bit_rate_bps": bit_rate_bps,
    }


def decode_file(
    path: Path, kind: str, settings: Settings, reference: Path | None = None
) -> DecodedFile:
    """`kind` is `times`, `square` (a capture of z) or `pulses` (a capture of d)."""
    chosen, signal, sign = settings.encoding, settings.signal, 1.0
    warnings: list[str] = []
    if kind == "times":
        times_s, bit_rate_bps = read_times(path), None
        if chosen.clock_hz:
            times_s, bit_rate_bps = count_times(times_s[:, None], chosen.clock_hz)
    else:
        file = read_file(path, rate_hz=signal.rate_hz)
        channel, square = file.channel(signal.channel), kind == "square"
        warnings += file.warnings
        dt_s, volts = channel.require_even(), _bridged(channel.read())
        timing = time_capture(volts, channel.t0_s, dt_s, chosen, chosen.clock_hz, square)
        times_s, bit_rate_bps = timing.times_s, timing.bit_rate_bps
        first_v = volts[round((times_s[:2].mean() - channel.t0_s) / dt_s)]
        if square and first_v > np.mean(timing.levels_v):
            sign = -1.0  # the decoders take the first interval for z = −b
    decoded = decode_times(times_s, chosen)
    warnings += [f"No signal from {start:.4f} to {end:.4f} s." for start, end in decoded.gaps[:5]]
    signal_v, fit = sign * decoded.signal_v, None
    if reference:
        wanted = read_file(reference, rate_hz=signal.rate_hz).channel(None)
        samples = wanted.read(), wanted.t0_s, wanted.require_even()
        try:
            fit = fit_samples(decoded.time_s, signal_v, *samples, chosen.bandwidth_hz)
            signal_v = fit.signal_v
        except SignalError as error:
            warnings.append(f"There is no error figure. {error}")
    figures = link_figures(len(times_s), bit_rate_bps, decoded, fit)
    return DecodedFile(decoded.time_s, signal_v, figures, tuple(warnings), fit)


def _bridged(volts: Floats) -> Floats:
    """Missing samples hold no pulse, so what they hid is repaired or becomes a gap."""
    missing = np.isnan(volts)
    if missing.any() and not missing.all():
        known = np.flatnonzero(~missing)
        volts = volts.copy()
        volts[missing] = np.interp(np.flatnonzero(missing), known, volts[known])
    return volts
