"""Keep any design from being handed out twice, by the record's fingerprints."""

import itertools
import math

import numpy as np

from mogndo_jax._engine.outside.record import Record, Rows
from mogndo_jax._model.admission import are_allowed, are_outside, on_grids
from mogndo_jax._model.conditions import count_designs
from mogndo_jax._model.problem import Problem, definition_of

MAX_EVALUATIONS = 10**6  # a longer run has cheap ones, and the set would be large
_MAX_TRIES = 5000
_FACTORS, _SHIFT = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1], np.uint64), np.uint64(31)


class Repeats:
    def __init__(self, problem: Problem, record: Record, key: list[int]) -> None:
        marks = record.rows.fingerprint[~are_outside(record.rows.x, problem).any(axis=1)]
        self._seen = {*record.forgotten.tolist(), *marks.tolist()} - {0}
        self._problem, declared = problem, definition_of(problem).declaration
        whole = np.isin(np.arange(problem.num_variables), problem.integers)
        lower, upper = (np.asarray(side, float) for side in problem.bounds)
        self._lower = np.where(whole, np.ceil(lower), lower)
        self._upper = np.where(whole, np.floor(upper), upper)
        steps = declared.steps if declared else np.zeros(len(lower))
        conditions = declared.conditions if declared else ()
        self._has_aliases = bool(steps.any() or conditions)  # whether rows may be one design
        self._steps = np.where(steps, steps, whole)  # 0 if continuous
        self._groups = [
            (c.kind, at) for c, at in declared or () if c.kind in ("simplex", "permutation")
        ]
        with np.errstate(all="ignore"):
            gaps = np.where(lower < upper, (self._upper - self._lower) / self._steps, 0)
        counts = gaps.round() + 1
        for kind, at in self._groups:
            size = at.stop - at.start
            counts[at] = np.arange(1, size + 1) if kind == "permutation" or size == 1 else np.inf
        self._designs = count_designs(counts, conditions)
        self._free = np.flatnonzero(self._lower < self._upper)
        self._salts = np.random.default_rng(0).integers(0, 2**63, len(lower), np.uint64)
        self._bits = np.random.PCG64(key)
        self._origin = self._bits.state

    @property
    def are_all_seen(self) -> bool:
        return len(self._seen) >= self._designs

    def note(self, rows: Rows, at: np.ndarray | slice) -> None:
        """Give the rows `at` their fingerprints, whether they are repeats or not."""
        rows.fingerprint[at] = self._fingerprints(rows.x[at])
        marks = rows.fingerprint[at]
        if np.any(known := rows.number[at] < 0):  # one outside the bounds uses up no design
            marks = marks[~(known & are_outside(rows.x[at], self._problem).any(axis=1))]
        self._seen.update(marks.tolist())

    def renew(self, rows: Rows, at: np.ndarray, generation: int) -> np.ndarray:
        """`note`, but each repeat walks at random until it is new. Returns those left over."""
        if not len(stale := at[~self._claim(rows, at, rows.x[at])]):
            return stale
        # Nothing tells how many designs meet cheap constraints, so that search must give up.
        screened = self._problem.cheap_constraints is not None
        self._bits.state = self._origin  # so that a resumed run draws the same
        generator = np.random.Generator(self._bits.advance(generation << 64))
        moved, last_allowed = rows.x.copy(), rows.x.copy()
        for _ in range(_MAX_TRIES) if screened else itertools.count():
            if not len(stale) or self.are_all_seen:
                break
            chances = generator.random((len(moved), 3))
            for row in stale.tolist():
                self._redraw(moved[row], *chances[row].tolist())
            moved[stale], tried = self._on_grids(moved[stale]), stale
            if screened:
                # Some limits are met again only after several changes, and some never.
                allowed = are_allowed(self._problem, moved[stale])
                tried, lost = stale[allowed], ~allowed & (generator.random(len(moved))[stale] < 0.5)
                last_allowed[tried] = moved[tried]
                moved[stale[lost]] = last_allowed[stale[lost]]
            new = tried[self._claim(rows, tried, moved[tried])]
            rows.x[new] = moved[new]
            stale = np.array(sorted({*stale.tolist()} - {*new.tolist()}), int)
        return stale

    def _claim(self, rows: Rows, at: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Which of the designs x are new. Their rows `at` get their fingerprints."""
        seen, marks, new = self._seen, self._fingerprints(x), np.ones(len(x), bool)
        for row, mark in enumerate(marks.tolist()):
            if mark in seen:
                new[row] = False
            seen.add(mark)
        rows.fingerprint[at[new]] = marks[new]
        return new

    def _on_grids(self, x: np.ndarray) -> np.ndarray:
        return on_grids(self._problem, x) if self._has_aliases else x

    def _redraw(self, point: np.ndarray, which: float, partner: float, chance: float) -> None:
        """Change one variable, by three numbers from 0 to 1."""
        column = self._free[int(which * len(self._free))]
        for kind, at in self._groups:
            if at.start <= column < at.stop:
                pair = [column, at.start + int(partner * (at.stop - at.start))]
                if kind == "permutation":
                    point[pair] = point[pair[::-1]]
                elif pair[0] != pair[1]:
                    point[pair] = np.array([chance, 1 - chance]) * point[pair].sum()
                return
        low, step = self._lower[column], self._steps[column]
        way = chance * (self._upper[column] + step - low)
        point[column] = low + (math.floor(way / step) * step if step else way)

    def _fingerprints(self, x: np.ndarray) -> np.ndarray:
        words = (np.ascontiguousarray(self._on_grids(x), float) + 0.0).view(np.uint64) + self._salts
        for factor in _FACTORS:
            words ^= words >> _SHIFT
            words *= factor
        return words.sum(axis=1)
