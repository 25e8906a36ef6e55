"""A stateful ask/tell object, for evaluations that are done elsewhere."""

import os
from typing import Any

import numpy as np

from mogndo_jax._api.arguments import as_problem, make_job, require_single
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.search import Search
from mogndo_jax._model.evaluation import Evaluation, as_tables
from mogndo_jax._model.result import Result, Stop
from mogndo_jax.algorithms import DEFAULT, Algorithm, configure


def _elsewhere(x: np.ndarray) -> None:
    raise NotImplementedError("The caller of Optimizer.ask evaluates the points.")


class Optimizer:
    """Ask for points, evaluate them wherever you like, and tell their values. All in NumPy float64.

    It takes `run`'s `algorithm`, `evaluations` and `initial`, and `Problem`'s `integers`,
    `maximize`, `tolerance` and names. With a `checkpoint` file, every `tell` is stored, and the
    same call in a later process carries on, asking for the same points.

    Example:
        >>> optimizer = Optimizer(([0, 0], [1, 1]), key=0, evaluations=500)
        >>> while not optimizer.done:
        ...     x = optimizer.ask()
        ...     optimizer.tell(np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]]))
        >>> int(optimizer.result().evaluations)
        500
    """

    def __init__(
        self,
        bounds: Any,
        key: Any,
        *,
        algorithm: str | Algorithm = DEFAULT,
        evaluations: int = 100_000,
        initial: Any = None,
        checkpoint: str | os.PathLike | None = None,
        **problem_keywords: Any,
    ) -> None:
        for keyword in ("constraints", "equalities"):
            if keyword in problem_keywords:
                raise ValueError(
                    f"Optimizer calls no {keyword}: pass their values to tell(f, g, h)."
                )
        keywords = {"name": "problem", **problem_keywords, "bounds": bounds, "traceable": False}
        job = make_job(
            as_problem(_elsewhere, Optimizer, **keywords),
            key,
            configure(algorithm),
            evaluations,
            initial,
            None,
        )
        require_single(job)
        self._search, self._checkpoint = Search(job), None
        self._asked = False
        if checkpoint is not None:
            self._checkpoint = Checkpoint(checkpoint, self._search, 0)
            self._checkpoint.resume()
            self._asked = True  # an earlier process may have asked

    @property
    def done(self) -> bool:
        """Whether the budget is spent."""
        return self._search.reached(self._search.job.evaluations)

    def ask(self) -> np.ndarray:
        """The next points (N, D). Until they are told, asking again gives the same ones."""
        self._require_budget()
        self._asked = True
        return np.array(self._search.ask())

    def tell(self, f: Any, g: Any = None, h: Any = None) -> None:
        """Objectives (N, M), constraints and equalities, in `ask`'s order. NaN marks a failure."""
        self._require_budget()
        if not self._asked:
            raise ValueError("There is nothing to tell: call ask() first.")
        search = self._search
        given = f if isinstance(f, Evaluation) else Evaluation(f, g, h)
        values = as_tables(given, search.job.algorithm.population_size, np)
        widths = tuple(part.shape[1] for part in values)
        if search.widths not in (None, widths):
            raise ValueError(
                f"f, g and h have {widths} columns, but had {search.widths} before. Pass the same "
                "columns each time, with NaN for a failed evaluation."
            )
        search.tell(values)
        self._asked = False
        if self._checkpoint is not None:
            self._checkpoint.save()

    def result(self) -> Result:
        """The front so far."""
        if not self._search.evaluations:
            raise ValueError("There is no result yet: call ask() and tell() first.")
        return self._search.result(Stop.EVALUATIONS)

    def _require_budget(self) -> None:
        if self.done:
            raise ValueError(
                f"The budget of {self._search.job.evaluations} evaluations is spent: call "
                "result(), and pass it as initial= to a new Optimizer to go on."
            )
