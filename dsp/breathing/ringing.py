"""The oscillation that comes with too much assistance."""

import numpy as np

from dsp.base import Bools, Floats, Ints
from dsp.breathing.detection import Flow, Timing
from dsp.breathing.spans import reduce_spans

_PEAKS = 3
_PROMINENCE = 0.3  # of the highest value
_LEAST_SWING_CMH2O = 1.0
_LEAST_SWING_L_S = 0.1
_BURST_S = 0.5


def oscillating(flow: Flow, coarse_cmh2o: Floats, assisted: Bools, timing: Timing) -> Bools:
    """Whether each inspiration rings, or is one of the bursts that deep ringing breaks it into."""
    start, turn = timing.start // flow.step, timing.turn // flow.step
    flags = _rings(flow.coarse_l_s, start, turn, _LEAST_SWING_L_S + 8 * flow.coarse_noise_l_s)
    flags |= _rings(coarse_cmh2o, start, turn, _LEAST_SWING_CMH2O)
    brief = _BURST_S * flow.rate_hz
    burst = assisted & (timing.turn - timing.start < brief)
    close = timing.whole[:-1] & (timing.start[1:] - timing.turn[:-1] < brief)
    flags[1:] |= burst[1:] & burst[:-1] & close
    return flags


def _rings(values: Floats, start: Ints, stop: Ints, least_swing: float) -> Bools:
    highest = reduce_spans(np.maximum, values, start, stop)
    swing = np.maximum(_PROMINENCE * highest, least_swing)
    # One hump travels up and down once. Only a breath that travels further needs its peaks counted.
    travel = reduce_spans(np.add, np.abs(np.diff(values)), start, stop - 1)
    hump = 2 * highest - values.take(start, mode="clip") - values.take(stop - 1, mode="clip")
    flags = np.zeros(len(start), bool)
    for row in np.flatnonzero(travel - hump >= 2 * (_PEAKS - 1) * swing):
        from scipy.signal import find_peaks

        peaks, _ = find_peaks(values[start[row] : stop[row]], prominence=swing[row])
        flags[row] = len(peaks) >= _PEAKS
    return flags
