"""Every design that was handed out, so that none is handed out twice."""

import math
from collections.abc import Iterable

import numpy as np

from mogndo_jax._model.problem import Problem, definition_of

MAX_EVALUATIONS = 10**6  # a longer run has cheap ones, and the set would be large


class EvaluatedSet:
    def __init__(self, problem: Problem) -> None:
        self.marks: set[int] = set()
        self._whole = np.isin(np.arange(problem.num_variables), problem.integers)
        lower, upper = (np.asarray(side, float) for side in problem.bounds)
        self._lower = np.where(self._whole, np.ceil(lower), lower)
        self._upper = np.where(self._whole, np.floor(upper), upper)
        declared = definition_of(problem).declaration or ()
        self._groups = [(c.kind, at) for c, at in declared if c.kind in ("simplex", "permutation")]
        counts = np.where(self._whole | (lower == upper), self._upper - self._lower + 1, np.inf)
        for kind, at in self._groups:
            size = at.stop - at.start
            counts[at] = np.arange(1, size + 1) if kind == "permutation" or size == 1 else np.inf
        self._designs = math.prod(counts.tolist())
        self._free = np.flatnonzero(self._lower < self._upper)
        self._salts = np.random.default_rng(0).integers(0, 2**63, len(lower), np.uint64)

    def note(self, x: np.ndarray) -> None:
        self.marks.update(self._marks(x))

    def renew(self, x: np.ndarray, rows: Iterable[int], seed: list[int]) -> list[int]:
        """Change the repeats among those `rows` of x in place. Returns those left over."""
        marks, spare = self._marks(x), []
        for row in rows:
            mark = marks[row]
            if mark in self.marks and len(self.marks) >= self._designs:
                spare.append(row)
            elif mark in self.marks:
                generator = np.random.default_rng([*seed, row])
                while mark in self.marks:
                    self._redraw(x[row], generator)
                    (mark,) = self._marks(x[row][None])
            self.marks.add(mark)
        return spare

    def _redraw(self, point: np.ndarray, generator: np.random.Generator) -> None:
        column = generator.choice(self._free)
        for kind, at in self._groups:
            if at.start <= column < at.stop:
                pair = [column, generator.integers(at.start, at.stop)]
                share = generator.random() * np.array([1, -1]) + [0, 1]
                if kind == "permutation":
                    point[pair] = point[pair[::-1]]
                elif pair[0] != pair[1]:
                    point[pair] = share * point[pair].sum()
                return
        whole = self._whole[column]
        value = generator.uniform(self._lower[column], self._upper[column] + whole)
        point[column] = np.floor(value) if whole else value

    def _marks(self, x: np.ndarray) -> list[int]:
        words = (np.ascontiguousarray(x, float) + 0.0).view(np.uint64) + self._salts
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1):
            words = (words ^ (words >> np.uint64(31))) * np.uint64(factor)
        return words.sum(axis=1).tolist()
