"""Quantizers, and the error that they add."""

from dsp.quantization.baseline import baseline_gain
from dsp.quantization.errors import QuantizationError, measure_error
from dsp.quantization.laws import Quantizer, make_quantizer

__all__ = ["QuantizationError", "Quantizer", "baseline_gain", "make_quantizer", "measure_error"]
