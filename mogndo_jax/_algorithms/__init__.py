"""The algorithms, by name."""

from typing import Any

from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._algorithms.mogndo import MOGNDO
from mogndo_jax._checks import require_known

DEFAULT = "mogndo"
ALGORITHMS: dict[str, type[Algorithm]] = {kind.name: kind for kind in (MOGNDO,)}


def configure(algorithm: str | Algorithm, **options: Any) -> Algorithm:
    """The configuration object for a name; an object is returned as it is."""
    if isinstance(algorithm, Algorithm):
        return algorithm
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        return algorithm(**options)
    name = algorithm.lower() if isinstance(algorithm, str) else algorithm
    require_known("algorithm", name, ALGORITHMS)
    return ALGORITHMS[name](**options)
