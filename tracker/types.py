"""The kinds of array that annotations name."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Samples = NDArray[Any]
"""Shape (n, channels). Real for sound, with full scale at 1; complex for IQ."""
Span = tuple[float, float]
