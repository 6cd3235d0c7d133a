"""Time encoding: the periodic input, the encoder, pulse timing, the decoder and the error."""

from dsp.time_encoding.decoders import decode, streaming_decoder
from dsp.time_encoding.encoder import encode
from dsp.time_encoding.fit import Fit, fit_reference
from dsp.time_encoding.limits import EncoderLimits, encoder_limits
from dsp.time_encoding.periodic import PeriodicSignal
from dsp.time_encoding.reconstruct import Reconstruction, reconstruct
from dsp.time_encoding.sampled_fit import fit_samples
from dsp.time_encoding.stream import Decoded, StreamingDecoder
from dsp.time_encoding.timing import Timing, time_pulses

__all__ = [
    "Decoded",
    "EncoderLimits",
    "Fit",
    "PeriodicSignal",
    "Reconstruction",
    "StreamingDecoder",
    "Timing",
    "decode",
    "encode",
    "encoder_limits",
    "fit_reference",
    "fit_samples",
    "reconstruct",
    "streaming_decoder",
    "time_pulses",
]
