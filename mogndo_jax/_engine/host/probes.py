"""Evaluate a few stored designs again, to see whether a function still gives their values."""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mogndo_jax._base.naming import numbered
from mogndo_jax._engine.host.attempt import Attempt, attempt
from mogndo_jax._engine.host.front import minimized
from mogndo_jax._engine.host.outcome import Outcome, has_failed
from mogndo_jax._model.admission import are_met, meet_cheap_constraints
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem, without_cheap_constraints

_MAX_PROBES = 3  # designs that one check evaluates again
_SHARE = 1e-5  # of a value's spread along the front; a smaller change counts as rounding
# Evaluates each of the rows (K, D) in a call of its own, with its key if there are keys (K, 2).
Evaluate = Callable[[np.ndarray, np.ndarray | None], list[Attempt]]


class StoredDesigns(NamedTuple):
    """Stored designs (K, D) with their values."""

    x: np.ndarray
    values: Evaluation
    # (K,) the rows whose constraints are stored. Of the others, it is only known that they hold.
    has_constraints: np.ndarray
    keys: np.ndarray | None = None

    @classmethod
    def of_front(cls, x: np.ndarray, f: np.ndarray) -> "StoredDesigns":
        return cls(x, Evaluation(f, f[:, :0], f[:, :0]), np.zeros(len(x), bool))

    def take(self, at: np.ndarray | slice | list[int]) -> "StoredDesigns":
        values = Evaluation(*(part[at] for part in self.values))
        keys = None if self.keys is None else self.keys[at]
        return StoredDesigns(self.x[at], values, self.has_constraints[at], keys)


class Difference(NamedTuple):
    """A stored design at which the function gives other values, with a `text` that says how."""

    text: str
    design: StoredDesigns
    outcome: Outcome  # what came of that design now
    error: BaseException | None
    is_broken: bool  # whether the function raised at every design that was tried


def in_this_process(problem: Problem) -> Evaluate:
    """An `Evaluate` that calls the problem's function directly."""
    plain = without_cheap_constraints(problem)
    return lambda x, keys: [
        attempt(plain, x[[row]], None if keys is None else keys[[row]]) for row in range(len(x))
    ]


def usable(problem: Problem, samples: StoredDesigns) -> StoredDesigns:
    """The samples that have values, and whose designs the present problem may be called on."""
    inside = problem.space.are_designs(samples.x) & ~problem.space.are_outside(samples.x).any(
        axis=1
    )
    samples = samples.take(inside & ~has_failed(samples.values))
    return (
        samples.take(np.asarray(meet_cheap_constraints(problem, samples.x)))
        if len(samples.x)
        else samples
    )


def difference(problem: Problem, samples: StoredDesigns, evaluate: Evaluate) -> Difference | None:
    """The first changed value at the ends and the middle of the samples' front, or None.

    The samples must be `usable`.
    """
    if not len(samples.x):
        return None
    front = _front(problem, samples)
    ends = minimized(front.values.f, problem).argmin(axis=0).tolist()
    chosen = front.take(list(dict.fromkeys([*ends, len(front.x) // 2]))[:_MAX_PROBES])
    spread = Evaluation(*(np.ptp(np.nan_to_num(part, neginf=0), axis=0) for part in front.values))
    answers = evaluate(chosen.x, chosen.keys)
    is_broken = all(error is not None for _, error in answers)
    for row, (outcome, error) in enumerate(answers):
        if text := _change(problem, design := chosen.take([row]), outcome, spread):
            place = np.array2string(design.x[0], threshold=6, separator=", ")
            return Difference(f"at {place}, {text}", design, outcome, error, is_broken)
    return None


def is_repeatable(found: Difference, evaluate: Evaluate) -> bool:
    """Whether one more call gives the new values again, so that the difference is no noise."""
    ((again, _),) = evaluate(found.design.x, found.design.keys)
    if again.values is None or found.outcome.values is None:
        return False
    pairs = zip(again.values, found.outcome.values, strict=True)
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def refusal(path: str | os.PathLike, problem: Problem, found: Difference) -> BaseException:
    """The error that refuses a file: the function's own if it raised at every design tried."""
    if found.error and found.is_broken:
        found.error.add_note(
            f"{problem.name} fails at designs that have values in {path}, which was left as it is."
        )
        return found.error
    error = ValueError(
        f"{path} holds values that {problem.name} does not give now: {found.text}. The file was "
        "left as it is. If the problem has changed, use another path; its best designs may start "
        "the new run as initial=. If the values vary from call to call, pass reuse=True or "
        "--reuse to keep the stored ones."
    )
    error.__cause__ = found.error
    return error


def _front(problem: Problem, samples: StoredDesigns) -> StoredDesigns:
    """The samples' front, sorted by the first objective. If any is feasible, only those count."""
    import moocore

    if (feasible := are_met(samples.values, problem)).any():
        samples = samples.take(feasible)
    front = samples.take(moocore.is_nondominated(minimized(samples.values.f, problem)))
    return front.take(np.argsort(front.values.f[:, 0]))


def _change(
    problem: Problem, design: StoredDesigns, now: Outcome, spread: Evaluation
) -> str | None:
    """Say how a design's new outcome differs from its stored values; None if it does not."""
    if now.values is None or not now.has_numbers:
        return f"it fails ({now.error or 'not finite'})"
    kinds = 3 if design.has_constraints[0] else 1
    old, new = ([part.shape[1] for part in each[:kinds]] for each in (design.values, now.values))
    if old != new:
        return f"its numbers of objectives, constraints and equalities are {new}, and were {old}"
    for kind in range(kinds):
        before, after = design.values[kind][0], np.asarray(now.values[kind][0])
        own = problem.objective_names if kind == 0 else None
        precision = 1e-9 if before.dtype == np.float64 else 1e-6
        same = np.isclose(after, before, rtol=precision, atol=_SHARE * spread[kind])
        for at in np.flatnonzero(~same):
            name = (own or numbered("fgh"[kind], len(before)))[at]
            return f"{name} is {after[at]:.9g}, and was {before[at]:.9g}"
    if not design.has_constraints[0] and not are_met(now.values, problem)[0]:
        return "a constraint that held is broken"
    return None
