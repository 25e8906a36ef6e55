"""Multi-objective optimization in JAX: `run(problem_fn, key)` returns a Pareto front."""

import importlib
from typing import Any

from mogndo_jax import _base, choose, metrics, plot, problems, study
from mogndo_jax._api.batch import run_batch
from mogndo_jax._api.optimizer import Optimizer
from mogndo_jax._api.pareto_set import learn_pareto_set
from mogndo_jax._api.pymoo import from_pymoo
from mogndo_jax._api.refine import refine
from mogndo_jax._api.run import run
from mogndo_jax._merging import merge
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result, Status, Stop
from mogndo_jax._model.variables import Choice, Integer, Permutation, Real, Simplex
from mogndo_jax.algorithms import (
    MOALO,
    MOAOS,
    MOEAD,
    MOGNDO,
    MOGWO,
    MOHHO,
    MOMVO,
    MOPSO,
    MSSA,
    NSGA2,
    NSGA3,
    RVEA,
    Algorithm,
    MOGNDOAuthors,
    MOGNDOPlus,
    Niching,
    Surrogate,
)

__version__ = _base.VERSION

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
    "Choice",
    "Evaluation",
    "Integer",
    "MOGNDOAuthors",
    "MOGNDOPlus",
    "Niching",
    "Optimizer",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "Simplex",
    "Status",
    "Stop",
    "Surrogate",
    "choose",
    "from_pymoo",
    "learn_pareto_set",
    "merge",
    "metrics",
    "plot",
    "problems",
    "refine",
    "run",
    "run_batch",
    "study",
]


def __getattr__(name: str) -> Any:
    """`mogndo_jax.optuna` is imported only when it is used, since Optuna is an extra."""
    if name != "optuna":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("mogndo_jax.optuna")
