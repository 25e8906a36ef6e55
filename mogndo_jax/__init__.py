"""Multi-objective optimization in JAX: `run(problem_fn, key)` returns a Pareto front."""

from mogndo_jax import choose, metrics, plot, problems, study
from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._algorithms.mogndo import MOGNDO
from mogndo_jax._batch import run_batch
from mogndo_jax._evaluation import Evaluation
from mogndo_jax._optimizer import Optimizer
from mogndo_jax._problem import Problem
from mogndo_jax._pymoo import from_pymoo
from mogndo_jax._result import History, Result, Status, Stop
from mogndo_jax._run import run

__version__ = "0.1.0"
