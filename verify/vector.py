"""The array types that both wings pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
# A float or a Vector, as the name that it goes by decides. NumPy's types cannot follow a value
# that is picked by name, and a union would need a test at every use.
Numeric = Any
