"""Converters: a compressor, a uniform mid-rise ADC and an expander."""

from dataclasses import dataclass

import numpy as np

from dsp.base import Floats, SignalError


@dataclass(frozen=True)
class Quantizer:
    """Covers ±`full_scale`, and clips beyond it."""

    law: str
    bits: int
    full_scale: float
    mu: float

    def apply(self, x: Floats) -> Floats:
        half = 2 ** (self.bits - 1)
        y = x / self.full_scale
        if self.law == "mu":
            y = np.sign(y) * np.log1p(self.mu * np.abs(y)) / np.log1p(self.mu)
        y = (np.clip(np.floor(y * half), -half, half - 1) + 0.5) / half
        if self.law == "mu":
            y = np.sign(y) * np.expm1(np.abs(y) * np.log1p(self.mu)) / self.mu
        return np.asarray(y * self.full_scale)


def make_quantizer(law: str, bits: int, full_scale: float, *, mu: float = 15.0) -> Quantizer:
    if not full_scale > 0:
        raise SignalError("The signal is constant, so it has no full scale.")
    return Quantizer(law, bits, full_scale, mu)
