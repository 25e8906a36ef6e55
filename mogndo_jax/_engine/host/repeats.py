"""Keep any design from being handed out twice, by the record's fingerprints."""

import itertools

import numpy as np

from mogndo_jax._engine.host.record import Record, Rows
from mogndo_jax._model.admission import meet_cheap_constraints
from mogndo_jax._model.problem import Problem

MAX_EVALUATIONS = 10**6  # a longer run may repeat: its function is cheap, and the set is large
_MAX_TRIES = 5000  # steps of the random walk to a new design that meets the cheap constraints
# The constants of the hash in `_fingerprints`.
_FACTORS, _SHIFT = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1], np.uint64), np.uint64(31)


class Repeats:
    """The set of the fingerprints of all designs so far, and a way to replace a repeated design."""

    def __init__(self, problem: Problem, record: Record, key: list[int]) -> None:
        self._problem, self._space = problem, problem.space
        fingerprints = record.rows.fingerprint[~self._space.are_outside(record.rows.x).any(axis=1)]
        self._seen = {*record.forgotten.tolist(), *fingerprints.tolist()} - {0}
        self._possible_designs = self._space.count_designs()
        self._salts = np.random.default_rng(0).integers(0, 2**63, self._space.size, np.uint64)
        self._bits = np.random.PCG64(key)
        self._origin = self._bits.state

    @property
    def are_all_seen(self) -> bool:
        return len(self._seen) >= self._possible_designs

    def note(self, rows: Rows, at: np.ndarray | slice) -> None:
        """Give the rows `at` their fingerprints, whether they are repeats or not."""
        rows.fingerprint[at] = self._fingerprints(rows.x[at])
        fingerprints = rows.fingerprint[at]
        if np.any(known := rows.number[at] < 0):  # a known row outside the bounds uses up no design
            fingerprints = fingerprints[~(known & self._space.are_outside(rows.x[at]).any(axis=1))]
        self._seen.update(fingerprints.tolist())

    def renew(self, rows: Rows, at: np.ndarray, generation: int) -> np.ndarray:
        """Like `note`, but move each repeated design at random until it is new.

        Returns the indices of the rows for which no new design was found.
        """
        if not len(repeated := at[~self._claim(rows, at, rows.x[at])]):
            return repeated
        # Nothing tells how many designs meet cheap constraints, so that search must give up.
        screened = self._problem.cheap_constraints is not None
        self._bits.state = self._origin  # so that a resumed run draws the same
        generator = np.random.Generator(self._bits.advance(generation << 64))
        moved, last_allowed = rows.x.copy(), rows.x.copy()
        for _ in range(_MAX_TRIES) if screened else itertools.count():
            if not len(repeated) or self.are_all_seen:
                break
            chances = generator.random((len(moved), 3))
            moved[repeated], tried = (
                self._space.redrawn(moved[repeated], chances[repeated]),
                repeated,
            )
            if screened:
                # Some constraints are met again only after several changes, and some never.
                allowed = meet_cheap_constraints(self._problem, moved[repeated])
                tried, lost = (
                    repeated[allowed],
                    ~allowed & (generator.random(len(moved))[repeated] < 0.5),
                )
                last_allowed[tried] = moved[tried]
                moved[repeated[lost]] = last_allowed[repeated[lost]]
            new = tried[self._claim(rows, tried, moved[tried])]
            rows.x[new] = moved[new]
            repeated = np.array(sorted({*repeated.tolist()} - {*new.tolist()}), int)
        return repeated

    def _claim(self, rows: Rows, at: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Mark the designs x as seen, and return which were new. Their rows get fingerprints."""
        seen, fingerprints, new = self._seen, self._fingerprints(x), np.ones(len(x), bool)
        for row, fingerprint in enumerate(fingerprints.tolist()):
            if fingerprint in seen:
                new[row] = False
            seen.add(fingerprint)
        rows.fingerprint[at[new]] = fingerprints[new]
        return new

    def _fingerprints(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(self._space.on_grids(x), float)
        words = (x + 0.0).view(np.uint64) + self._salts
        for factor in _FACTORS:
            words ^= words >> _SHIFT
            words *= factor
        return words.sum(axis=1)
