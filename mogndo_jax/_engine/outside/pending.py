"""One generation's points, and the values that have come back for them."""

import collections
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._model.evaluation import KINDS, Evaluation


class Outcome(NamedTuple):
    """Of one call, for one point or for several."""

    values: Evaluation | None
    error: str | None = None
    seconds: float = 0.0

    @property
    def widths(self) -> tuple[int, ...] | None:
        return self.values and tuple(part.shape[1] for part in self.values)

    @property
    def has_numbers(self) -> bool:
        return self.values is not None and bool(np.isfinite(self.values.f).any())

    def fits(self, widths: tuple[int, ...]) -> bool:
        """A lone NaN stands for all the objectives."""
        lone = not self.has_numbers and self.widths == (1, *widths[1:])
        return lone or self.widths == widths

    def part(self, rows: Any) -> "Outcome":
        return self._replace(values=self.values and Evaluation(*(p[rows] for p in self.values)))

    def plain(self) -> list[Any]:
        return [self.values and [part.tolist() for part in self.values], *self[1:]]

    @classmethod
    def of_plain(cls, values: Any, *rest: Any) -> "Outcome":
        return cls(values and Evaluation(*(np.array(part, float) for part in values)), *rest)


class PendingGeneration:
    def __init__(self, x: np.ndarray) -> None:
        self.x, self.done = x, np.zeros(len(x), bool)
        self.untold: list[tuple[np.ndarray, Outcome]] = []  # rows that the search has yet to learn

    def table(self, widths: tuple[int, ...]) -> tuple[Evaluation, int, list[str]]:
        """The untold values, with NaN in all other rows; how many of them failed; and why."""
        table, errors = Evaluation(*(np.full((len(self.x), w), np.nan) for w in widths)), []
        new = np.zeros(len(self.x), bool)
        for rows, outcome in sorted(self.untold, key=lambda pair: pair[0][0]):
            new[rows] = True
            if outcome.values is not None and outcome.fits(widths):
                for part, values in zip(table, outcome.values, strict=True):
                    part[rows] = values
            elif outcome.has_numbers:
                counts = f"{outcome.widths} {'/'.join(KINDS)} in place of {widths}"
                errors.append(f"ValueError: The function returned {counts}.")
            elif outcome.error:
                errors.append(outcome.error)
        valid = np.isfinite(np.hstack([table.f, np.maximum(table.g, 0), table.h])).all(axis=1)
        return table, int(np.sum(new & ~valid)), errors


def usual_widths(generations: Iterable[PendingGeneration]) -> tuple[int, ...] | None:
    """The numbers of objectives, constraints and equalities; None if every call has raised.

    Finite rows vote first, since a function may report a failure as a lone NaN.
    """
    outcomes = (outcome for pending in generations for _, outcome in pending.untold)
    votes = collections.Counter((o.has_numbers, o.widths) for o in outcomes if o.widths)
    return max(votes, key=lambda vote: (vote[0], votes[vote]))[1] if votes else None
