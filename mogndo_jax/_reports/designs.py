"""The points of some fronts as one table, with all that is known of each."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._model.result import Result

MAX_OBJECTIVES, MAX_POINTS = 10, 20_000


class DesignColumn(NamedTuple):
    """One column of `Designs`, with a value for each point."""

    name: str
    role: str  # "run", "objective", "variable" or "side output"
    values: list[Any]  # numbers or texts; None where there is no finite value
    thresholds: Sequence[float] = ()

    @property
    def is_text(self) -> bool:
        return any(isinstance(value, str) for value in self.values)


class Designs(NamedTuple):
    """The table that the explorer shows: a row for each point of each run."""

    title: str
    columns: list[DesignColumn]

    @classmethod
    def of(
        cls,
        title: str,
        runs: Mapping[str, Sequence[dict[str, Any]]],
        objectives: Sequence[str],
        variables: Sequence[str],
        thresholds: Sequence[Sequence[float]] = (),
    ) -> "Designs":
        """Build the table from a dict for each point of each run.

        Keys that are not among the `objectives` and `variables` are side outputs.
        """
        rows = [row for table in runs.values() for row in table]
        if not 2 <= len(objectives) <= MAX_OBJECTIVES:
            raise ValueError(
                f"The explorer takes 2 to {MAX_OBJECTIVES} objectives, not {len(objectives)}. For "
                "a table, name them with --columns; for a result, use plot.parallel_coordinates."
            )
        if not 0 < len(rows) <= MAX_POINTS:
            advice = "Pass fewer runs." if rows else "Print the result to see why it has none."
            raise ValueError(
                f"The explorer takes 1 to {MAX_POINTS:,} points, not {len(rows):,}. {advice}"
            )
        roles = dict.fromkeys(objectives, "objective") | dict.fromkeys(variables, "variable")
        roles |= {name: "side output" for row in rows for name in row if name not in roles}
        columns = [
            DesignColumn(n, role, _of_one_type([row.get(n) for row in rows]))
            for n, role in roles.items()
        ]
        for at, values in enumerate(thresholds):
            columns[at] = columns[at]._replace(thresholds=values)
        if len(runs) > 1:
            labels = [label for label, table in runs.items() for _ in table]
            columns.insert(0, DesignColumn("run", "run", labels))
        return cls(title, columns)


def thresholds_of(*fronts: object) -> list[list[float]]:
    """The distinct thresholds of each objective over all runs, or [] if no run has any."""
    given = [f.thresholds for f in fronts if isinstance(f, Result) and f.thresholds is not None]
    if not given:
        return []
    table = np.vstack([np.reshape(each, (-1, each.shape[-1])) for each in given])
    return [np.unique(column[np.isfinite(column)]).tolist() for column in table.T]


def _of_one_type(values: list[Any]) -> list[Any]:
    """The values as texts if any is a text or a bool, or else with None for what is not finite."""
    if any(isinstance(value, str | bool) for value in values):
        return [None if value is None else str(value) for value in values]
    return [value if value is not None and math.isfinite(value) else None for value in values]
