"""Quantizers, and the baseline removal that comes before them."""

from dsp.quantization.baseline import baseline_gain, baseline_margin, remove_baseline
from dsp.quantization.companding import compress, expand
from dsp.quantization.laws import LAWS, Quantizer, make_quantizer, most_bits

__all__ = [
    "LAWS",
    "Quantizer",
    "baseline_gain",
    "baseline_margin",
    "compress",
    "expand",
    "make_quantizer",
    "most_bits",
    "remove_baseline",
]
