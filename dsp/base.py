"""The array types and the one error that all numerics share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


class SignalError(ValueError):
    """The data can't give the figure that was asked for. The message names the cause."""
