"""A study on disk: an index of the current plan, and one result file for each finished cell."""

import functools
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax import metrics
from mogndo_jax._base.checks import require_known
from mogndo_jax._model.result import Result, Status, stack
from mogndo_jax._reports import scoring
from mogndo_jax._storage import container

INDEX = "study.npz"


class Cell(NamedTuple):
    """Some seeds of one algorithm on one problem, which are run and stored together.

    The name in `file` holds a hash of their settings, so a changed cell gets a file of its own.
    """

    problem: str
    algorithm: str
    parameters: dict[str, Any]
    seeds: list[int]
    file: str

    def path(self, folder: Path) -> Path:
        return folder / "cells" / self.file

    def failure_path(self, folder: Path) -> Path:
        return self.path(folder).with_suffix(".failed")


def write_index(
    folder: Path, cells: list[Cell], failures: dict[str, str], references: dict[str, np.ndarray]
) -> None:
    """Write the list of a plan's cells, with the problems that could not be loaded.

    `references` maps "front LABEL" and "set LABEL" to a problem's true front and Pareto set.
    """
    if (folder / INDEX).exists():
        container.read(folder / INDEX, "study")  # refuses a foreign file, or one in a newer format
    header = {
        "cells": [cell._asdict() for cell in cells],
        "failures": failures,
        "references": list(references),
    }
    arrays = {f"reference_{i}": points for i, points in enumerate(references.values())}
    container.write(folder / INDEX, "study", header, arrays)


class Study:
    """The finished cells of the plan that was last run in a folder.

    Attributes:
        problems, algorithms: the labels, in the plan's order.
        failures: what went wrong, for each problem or cell that failed.
        missing: how many of the planned runs have no result.

    Example:
        >>> plan = mo.study.Plan(["srn"], ["mogndo"], seeds=2, evaluations=500)
        >>> mo.study.run(plan, "sweep").result("srn", "mogndo").f.shape
        (2, 100, 2)
    """

    def __init__(self, folder: str | os.PathLike) -> None:
        self._folder = Path(folder)
        if not (self._folder / INDEX).exists():
            raise ValueError(
                f"{folder} holds no study: run `mogndo study plan.toml --out DIR` first."
            )
        header, arrays = container.read(self._folder / INDEX, "study")
        self._references = {k: arrays[f"reference_{i}"] for i, k in enumerate(header["references"])}
        self._cells: dict[tuple[str, str], list[Cell]] = {}
        self.failures: dict[str, str] = header["failures"]
        self.missing = 0
        planned = [Cell(**cell) for cell in header["cells"]]
        for cell in planned:
            if cell.path(self._folder).exists():
                self._cells.setdefault((cell.problem, cell.algorithm), []).append(cell)
                continue
            self.missing += len(cell.seeds)
            if cell.failure_path(self._folder).exists():
                message = cell.failure_path(self._folder).read_text("utf-8")
                self.failures[f"{cell.algorithm} on {cell.problem}"] = message
        problems, algorithms = ({pair[side] for pair in self._cells} for side in (0, 1))
        self.problems = list(dict.fromkeys(c.problem for c in planned if c.problem in problems))
        self.algorithms = list(
            dict.fromkeys(c.algorithm for c in planned if c.algorithm in algorithms)
        )

    def __contains__(self, pair: tuple[str, str]) -> bool:
        """Whether (problem, algorithm) has any finished run."""
        return pair in self._cells

    def result(self, problem: str, algorithm: str) -> Result:
        """The batch of all finished seeds, in the order of `rows`."""
        require_known("problem", problem, self.problems)
        require_known("algorithm", algorithm, [a for p, a in self._cells if p == problem])
        parts = [Result.load(cell.path(self._folder)) for cell in self._cells[problem, algorithm]]
        return parts[0] if len(parts) == 1 else stack([run for part in parts for run in part])

    def has_true_front(self, problem: str) -> bool:
        return f"front {problem}" in self._references

    def reference(self, problem: str) -> np.ndarray:
        """The true front or, where none is known, the best points of all runs on the problem."""
        if self.has_true_front(problem):
            return self._references[f"front {problem}"]
        results = [self.result(problem, a) for a in self.algorithms if (problem, a) in self]
        return scoring.pooled_front([r.f[r.mask] for r in results], results[0].maximize)

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each run, with its parameters and indicators, for `pandas.DataFrame`."""
        return [dict(row) for row in self._rows]

    @functools.cached_property
    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for problem in self.problems:
            reference = self.reference(problem)
            for algorithm in (a for a in self.algorithms if (problem, a) in self):
                cells, batch = self._cells[problem, algorithm], self.result(problem, algorithm)
                for index, seed in enumerate(seed for cell in cells for seed in cell.seeds):
                    identity = {"problem": problem, "algorithm": algorithm, "seed": seed}
                    outcome = self._outcome(batch[index], reference, problem)
                    rows.append(identity | cells[0].parameters | outcome)
        return rows

    def _outcome(self, run: Result, reference: np.ndarray, problem: str) -> dict[str, Any]:
        x, f = run.front()
        outcome = {
            "status": Status(int(run.status)).name.lower(),
            **{name: int(getattr(run, name)) for name in ("evaluations", "gradients", "failures")},
            **scoring.score(f, reference, run.maximize),
        }
        if (pareto_set := self._references.get(f"set {problem}")) is not None:
            outcome |= {m.__name__: float(m(x, pareto_set)) for m in (metrics.igdx, metrics.psp)}
        return outcome

    def __repr__(self) -> str:
        runs = sum(len(cell.seeds) for cells in self._cells.values() for cell in cells)
        return (
            f"Study of {len(self.algorithms)} algorithms on {len(self.problems)} problems: "
            f"{runs:,} runs finished, {self.missing:,} missing, {len(self.failures)} failures"
        )
