"""Quantizers, and the baseline removal that comes before them."""

from dsp.quantization.baseline import remove_baseline
from dsp.quantization.companding import compress, expand
from dsp.quantization.laws import Quantizer, make_quantizer

__all__ = ["Quantizer", "compress", "expand", "make_quantizer", "remove_baseline"]
