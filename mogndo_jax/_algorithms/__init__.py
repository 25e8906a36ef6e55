"""The algorithms, by name."""

from typing import Any

from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._algorithms.moalo import MOALO
from mogndo_jax._algorithms.moaos import MOAOS
from mogndo_jax._algorithms.mogndo import MOGNDO
from mogndo_jax._algorithms.mogndo_authors import MOGNDOAuthors
from mogndo_jax._algorithms.mogwo import MOGWO
from mogndo_jax._algorithms.mohho import MOHHO
from mogndo_jax._algorithms.momvo import MOMVO
from mogndo_jax._algorithms.mopso import MOPSO
from mogndo_jax._algorithms.mssa import MSSA
from mogndo_jax._algorithms.plus import MOGNDOPlus
from mogndo_jax._checks import require_known

DEFAULT = MOGNDOPlus.name
ALGORITHMS: dict[str, type[Algorithm]] = {
    kind.name: kind
    for kind in (MOGNDOPlus, MOGNDO, MOGNDOAuthors, MOPSO, MOGWO, MOHHO, MSSA, MOALO, MOMVO, MOAOS)
}


def configure(algorithm: Any, /, **options: Any) -> Algorithm:
    """The configuration object for a name or a class; an object is returned as it is."""
    if isinstance(algorithm, Algorithm):
        return algorithm
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        return algorithm(**options)
    name = algorithm.lower() if isinstance(algorithm, str) else algorithm
    require_known("algorithm", name, ALGORITHMS)
    return ALGORITHMS[name](**options)
