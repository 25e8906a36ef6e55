"""Choose designs from a front.

Every function takes a `Result`, or objectives (N, M) to minimize, and returns the index of a row:
use it in `result.x[index]`. For a batch or a grid, it returns an array of that shape, with -1 for a
run that has no such row. Objectives are scaled to each front's range, so units do not matter.
"""

from mogndo_jax.choose._limits import best
from mogndo_jax.choose._preferences import knee, nearest, pseudo_weights
from mogndo_jax.choose._spread import representatives

__all__ = ["best", "knee", "nearest", "pseudo_weights", "representatives"]
