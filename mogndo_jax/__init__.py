"""Multi-objective optimization in JAX: `run(problem_fn, key)` returns a Pareto front."""

from mogndo_jax import choose, metrics, plot, problems, study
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
from mogndo_jax._batch import run_batch
from mogndo_jax._black_box.optimizer import Optimizer
from mogndo_jax._black_box.pymoo import from_pymoo
from mogndo_jax._evaluation import Evaluation
from mogndo_jax._gradient.refine import refine
from mogndo_jax._problem import Problem
from mogndo_jax._result import Result, Status, Stop
from mogndo_jax._run import run

__version__ = "0.1.0"

__all__ = [
    "MOALO",
    "MOAOS",
    "MOGNDO",
    "MOGWO",
    "MOHHO",
    "MOMVO",
    "MOPSO",
    "MSSA",
    "Algorithm",
    "Evaluation",
    "MOGNDOAuthors",
    "MOGNDOPlus",
    "Optimizer",
    "Problem",
    "Result",
    "Status",
    "Stop",
    "choose",
    "from_pymoo",
    "metrics",
    "plot",
    "problems",
    "refine",
    "run",
    "run_batch",
    "study",
]
