"""Refusals of bad arguments, worded alike everywhere."""

import math

import numpy as np

from dsp.base import Floats, SignalError


def require_positive(**values: float) -> None:
    """Refuse, by name, any value that isn't a finite number above zero."""
    for name, value in values.items():
        if not (math.isfinite(value) and value > 0):
            raise SignalError(f"{name} must be a finite number above 0, not {value}.")


def require_finite(**values: float) -> None:
    """Refuse, by name, any value that is NaN or infinite."""
    for name, value in values.items():
        if not math.isfinite(value):
            raise SignalError(f"{name} must be a finite number, not {value}.")


def finite_series(values: Floats, what: str, at_least: int = 0) -> Floats:
    """`values` as one column of finite floats. `what` is a plural noun for the messages."""
    series = np.asarray(values, dtype=float)
    if series.ndim != 1:
        raise SignalError(f"The {what} must be one column, not an array of shape {series.shape}.")
    if len(series) < at_least:
        raise SignalError(f"Too few {what}: {len(series)}, and at least {at_least} are needed.")
    if not np.isfinite(series).all():
        index = int(np.argmin(np.isfinite(series)))
        raise SignalError(f"The {what} must be finite, but number {index + 1} is {series[index]}.")
    return series
