"""The algorithms. Only the names in `__all__` are public; the others serve the engine."""

from typing import Any

from mogndo_jax._base.checks import require_known
from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._model.problem import Problem
from mogndo_jax._pareto.dominance import better
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._search.state import State
from mogndo_jax.algorithms import _steps as steps
from mogndo_jax.algorithms._algorithm import Algorithm, foreign_classes
from mogndo_jax.algorithms._baselines.moead import MOEAD
from mogndo_jax.algorithms._baselines.nsga2 import NSGA2
from mogndo_jax.algorithms._baselines.nsga3 import NSGA3
from mogndo_jax.algorithms._baselines.rvea import RVEA
from mogndo_jax.algorithms._mogndo import MOGNDO
from mogndo_jax.algorithms._mogndo_authors import MOGNDOAuthors
from mogndo_jax.algorithms._niching import Niching
from mogndo_jax.algorithms._plus import MOGNDOPlus
from mogndo_jax.algorithms._plus.parts import population_for
from mogndo_jax.algorithms._rivals.moalo import MOALO
from mogndo_jax.algorithms._rivals.moaos import MOAOS
from mogndo_jax.algorithms._rivals.mogwo import MOGWO
from mogndo_jax.algorithms._rivals.mohho import MOHHO
from mogndo_jax.algorithms._rivals.momvo import MOMVO
from mogndo_jax.algorithms._rivals.mopso import MOPSO
from mogndo_jax.algorithms._rivals.mssa import MSSA
from mogndo_jax.algorithms._surrogate import Surrogate, surrogate_suits
from mogndo_jax.algorithms._surrogate.config import MAX_EVALUATIONS as SURROGATE_EVALUATIONS
from mogndo_jax.algorithms._wrappers.gradients import with_gradients
from mogndo_jax.algorithms._wrappers.noise.averaging import LEAST_POPULATION, WithAveraging
from mogndo_jax.algorithms._wrappers.noise.training import WithTraining, are_weights
from mogndo_jax.algorithms._wrappers.screening import screened
from mogndo_jax.algorithms._wrappers.wrapper import innermost, with_innermost

__all__ = [
    "MOALO",
    "MOAOS",
    "MOEAD",
    "MOGNDO",
    "MOGWO",
    "MOHHO",
    "MOMVO",
    "MOPSO",
    "MSSA",
    "NSGA2",
    "NSGA3",
    "RVEA",
    "Algorithm",
    "MOGNDOAuthors",
    "MOGNDOPlus",
    "Niching",
    "Points",
    "State",
    "Stream",
    "Surrogate",
    "better",
    "choose",
    "rate",
    "size",
]

DEFAULT = MOGNDOPlus.name
ALGORITHMS: dict[str, type[Algorithm]] = {
    kind.name: kind
    for kind in (
        *(MOGNDOPlus, Surrogate, Niching, MOGNDO, MOGNDOAuthors, NSGA2, NSGA3, MOEAD, RVEA),
        *(MOPSO, MOGWO, MOHHO, MSSA, MOALO, MOMVO, MOAOS),
    )
}


def configure(
    algorithm: Any, budget: int | None = None, problem: Problem | None = None, /, **options: Any
) -> Algorithm:
    """An `Algorithm` with these `options`, from a name, a class or another instance.

    Given a `budget`, the default gets a population to suit it and the `problem`, unless `options`
    name one.
    """
    if isinstance(algorithm, Algorithm):
        return type(algorithm)(**vars(algorithm) | options) if options else algorithm
    if not (isinstance(algorithm, type) and issubclass(algorithm, Algorithm)):
        name = algorithm.lower() if isinstance(algorithm, str) else algorithm
        require_known("algorithm", name, ALGORITHMS)
        algorithm = ALGORITHMS[name]
    if algorithm is MOGNDOPlus and budget is not None:
        # The number of variables matters only under thresholds.
        variables = 0 if problem is None or problem.thresholds is None else problem.num_variables
        options.setdefault("population_size", population_for(budget, variables))
    return algorithm(**options)
