"""Find the trials that told designs belong to, also after a file has rounded them."""

import numpy as np

from mogndo_jax._engine.host.trials import Trials

# The relative error of a design that went through a file. It is taken to keep six significant
# digits, or six decimals of its variable's range.
_ROUNDING = 1e-5


class Matcher:
    """An index of the pending designs, for matching rounded copies, until more are handed out."""

    def __init__(self, trials: Trials) -> None:
        problem, self._trials, self._issued = trials.job.problem, trials, trials.counts.issued
        points = trials.record.designs(out := trials.out())
        (lower, upper), linear = problem.bounds, ~problem.space.is_log
        slack = np.minimum(_ROUNDING * np.abs(points), 1e-2 * (upper - lower))
        slack += 0.1 * _ROUNDING * (upper - lower) * linear + 1e-14 * np.abs(points) + 1e-300
        slack[:, list(problem.integers)] = 1e-6
        # The index sorts by the projection on a random line, where near designs stay near.
        self._line = np.random.default_rng(0).uniform(1, 2, len(lower))
        self._line /= slack.max(axis=0, initial=1e-200)
        order = np.argsort(points @ self._line, kind="stable")
        self._numbers, self._points, self._slack = out[order], points[order], slack[order]
        self._along = self._points @ self._line

    def serves(self, trials: Trials) -> bool:
        """Whether the index is still valid for these trials."""
        return trials is self._trials and trials.counts.issued == self._issued

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The nearest pending trial for each row of x (K, D), each used once; or else -1."""
        with np.errstate(all="ignore"):
            along, reach = x @ self._line, 4 * x.shape[1]
        windows = np.searchsorted(self._along, along[:, None] + [-reach, reach]).tolist()
        taken: dict[int, int] = {}
        for row, (first, last) in enumerate(windows):
            misses = (np.abs(self._points[first:last] - x[row]) / self._slack[first:last]).max(1)
            near = misses <= 1
            candidates = zip(
                misses[near].tolist(), self._numbers[first:last][near].tolist(), strict=True
            )
            for _, trial in sorted(candidates):
                if trial in self._trials.waiting and trial not in taken:
                    taken[trial] = row
                    break
        numbers = np.full(len(x), -1)
        numbers[list(taken.values())] = list(taken)
        return numbers
