"""What the host notes along a run, beside its state: snapshots, errors, and whether it stalls."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from mogndo_jax._model.result import History, Result, Stop, runs_in

Front = tuple[np.ndarray, np.ndarray]  # objectives to minimize (K, M), and their violation (K,)
_MAX_ERRORS = 5


@dataclass
class Notes:
    """The notes of one run or of a batch. A single run counts as run 0 of a batch of one."""

    snapshots: list[History] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    fronts: dict[int, Front] = field(default_factory=dict)  # by run, at the last test for a stall
    stalled: dict[int, Result] = field(default_factory=dict)  # by run, the result when it stalled

    def add_error(self, message: str) -> None:
        if message not in self.errors and len(self.errors) < _MAX_ERRORS:
            self.errors.append(message)

    def have_all_stalled(self, result: Result, tolerance: float) -> bool:
        """Note each run's front, and return whether all runs have stalled.

        A run stalls for good when its front improves by at most `tolerance` between two calls.
        """
        runs = runs_in(result)
        for number, run in enumerate(runs):
            earlier, self.fronts[number] = self.fronts.get(number), _front_of(run)
            if (
                number not in self.stalled
                and _improvement(earlier, self.fronts[number]) <= tolerance
            ):
                self.stalled[number] = dataclasses.replace(run, stop=np.int32(Stop.STALLED))
        return len(self.stalled) == len(runs)


def _front_of(result: Result) -> Front:
    f, violation = np.array(result.f, dtype=float), np.array(result.violation, dtype=float)
    f[:, list(result.maximize)] *= -1
    return f[violation < np.inf], violation[violation < np.inf]


def _improvement(earlier: Front | None, later: Front) -> float:
    """The gain from one front to the next, as a share of their range.

    It is the mean margin by which old points are now dominated, or the gain in the best value of
    any one objective. Points that only slide along the front do not count. While nothing is
    feasible, it is the relative fall in violation.
    """
    if earlier is None:
        return np.inf
    (old, old_violation), (new, new_violation) = earlier, later
    if not len(old) or not len(new):
        return np.inf if len(new) else 0.0
    if old_violation[0] > 0:
        return float(1 - new_violation[0] / old_violation[0])
    span = np.ptp(np.vstack([old, new]), axis=0)
    old, new = (f / np.where(span > 0, span, 1) for f in (old, new))
    blocks = np.array_split(old, 1 + len(old) * len(new) // 10**6)
    margins = np.hstack([np.min(b[:, None] - new, axis=2).max(axis=1, initial=0) for b in blocks])
    return float(max(np.mean(margins), np.max(old.min(axis=0) - new.min(axis=0))))
