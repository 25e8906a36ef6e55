"""Names for the types that recur throughout the package."""

from typing import Any, TypeAlias

import jax
import numpy as np

# An array on the host or on a device, for code that serves both.
AnyArray: TypeAlias = jax.Array | np.ndarray
# Arrays nested in tuples, lists, dicts or registered classes. No type can say that more exactly.
PyTree: TypeAlias = Any
