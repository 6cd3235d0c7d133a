"""How far a quantized signal lies from the original."""

from dataclasses import dataclass

import numpy as np

from dsp.base import Floats
from dsp.quantization.laws import Quantizer


@dataclass(frozen=True)
class QuantizationError:
    """Percentages are of the full scale 2X. SQNR is the signal's variance over the mean error²."""

    rms_pct_fs: float
    peak_pct_fs: float
    sqnr_db: float


def measure_error(x: Floats, quantizer: Quantizer) -> QuantizationError:
    error = quantizer.apply(x) - x
    rms, to_pct = float(np.sqrt(np.mean(error**2))), 50 / quantizer.full_scale
    return QuantizationError(
        rms * to_pct, float(np.abs(error).max()) * to_pct, float(20 * np.log10(x.std() / rms))
    )
