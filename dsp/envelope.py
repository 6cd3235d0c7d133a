"""Thins a trace for drawing, and keeps its peaks."""

import numpy as np

from dsp.base import Floats


def envelope(x: Floats, y: Floats, bins: int) -> tuple[Floats, Floats]:
    """The least and greatest of each of about `bins` runs of points. A run of NaN stays a gap."""
    size = len(y) // bins
    if size < 3:
        return x, y
    starts = np.arange(0, len(y), size)
    extremes = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)])
    return np.repeat(x[starts], 2), extremes.ravel()
