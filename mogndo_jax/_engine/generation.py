"""Evaluate ordinary Python functions, which may be slow and may fail."""

import collections
import itertools
import os
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from mogndo_jax._model.evaluation import KINDS, Evaluation
from mogndo_jax._model.problem import Problem, definition_of


class Generation:
    """The evaluations of one generation's rows. An interrupt leaves those that had finished."""

    def __init__(self, problem: Problem, x: np.ndarray) -> None:
        self._problem, self._x = problem, x
        self._outcomes: list[tuple[slice, Evaluation]] = []
        self.errors: list[Exception] = []
        self.finished = 0

    def evaluate(self, executor: Any = None) -> None:
        pieces = len(self._x)
        if definition_of(self._problem).vectorized:
            pieces = min(pieces, os.cpu_count() or 1) if executor else 1
        ends = [len(self._x) * piece // pieces for piece in range(pieces + 1)]
        chunks = [slice(*pair) for pair in itertools.pairwise(ends)]
        if executor is None:
            for rows in chunks:
                self._collect(rows, self._problem.evaluate, self._x[rows])
            return
        pending: collections.deque = collections.deque()
        try:
            for rows in chunks:
                pending.append((rows, executor.submit(_evaluate, self._problem, self._x[rows])))
            while pending:
                self._collect(pending[0][0], pending[0][1].result)
                pending.popleft()
        finally:
            for rows, future in pending:
                if not future.done():
                    future.cancel()
                elif not future.cancelled() and future.exception() is None:
                    self._collect(rows, future.result)

    def _collect(self, rows: slice, call: Any, *arguments: Any) -> None:
        try:
            self._outcomes.append((rows, call(*arguments)))
        except BrokenExecutor:
            raise
        except Exception as error:
            self.errors.append(error)
        self.finished += rows.stop - rows.start

    def widths(self) -> tuple[int, ...] | None:
        """The usual numbers of objectives, constraints and equalities; None if every call raised.

        Finite rows vote first, since a function may report a failure as a lone NaN.
        """
        votes = collections.Counter(
            (bool(np.isfinite(outcome.f).any()), _widths(outcome)) for _, outcome in self._outcomes
        )
        return max(votes, key=lambda vote: (vote[0], votes[vote]))[1] if votes else None

    def table(self, widths: tuple[int, ...]) -> Evaluation:
        """All rows, with NaN where there is no value."""
        if len(self._outcomes) == 1:
            rows, outcome = self._outcomes[0]
            if rows == slice(0, len(self._x)) and _widths(outcome) == widths:
                return outcome
        table = Evaluation(*(np.full((len(self._x), width), np.nan) for width in widths))
        for rows, outcome in self._outcomes:
            if _widths(outcome) == widths:
                for part, values in zip(table, outcome, strict=True):
                    part[rows] = values
            elif np.isfinite(outcome.f).any():
                counts = f"{_widths(outcome)} {'/'.join(KINDS)} in place of {widths}"
                self.errors.append(ValueError(f"The function returned {counts}."))
        return table


def _evaluate(problem: Problem, x: np.ndarray) -> Evaluation:
    return problem.evaluate(x)


def _widths(evaluation: Evaluation) -> tuple[int, ...]:
    return tuple(part.shape[1] for part in evaluation)
