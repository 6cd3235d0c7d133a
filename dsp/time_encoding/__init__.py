"""Time encoding: the periodic input, the encoder, pulse timing, the decoder and the error."""

from dsp.time_encoding.encoder import encode
from dsp.time_encoding.fit import Fit, fit_reference
from dsp.time_encoding.periodic import PeriodicSignal
from dsp.time_encoding.spline_decoder import Decoded, SplineDecoder, decode
from dsp.time_encoding.timing import Timing, time_pulses

__all__ = [
    "Decoded",
    "Fit",
    "PeriodicSignal",
    "SplineDecoder",
    "Timing",
    "decode",
    "encode",
    "fit_reference",
    "time_pulses",
]
