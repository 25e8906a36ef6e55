"""`merge`: one front from many runs."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.checks import is_traced, whole_number
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model import side_outputs
from mogndo_jax._model.result import Result, Status, labels_in
from mogndo_jax._model.thresholds import flipped, preferred_rows
from mogndo_jax.algorithms import Niching
from mogndo_jax.choose import representatives


def merge(results: Result | Iterable[Result], size: int | None = None) -> Result:
    """One `Result` with the designs that no other dominates, and with their side outputs.

    The counts are added up. The runs should be of one function with the same data: their values
    are compared as they are. Results with other variables or objectives are refused.

    Args:
        results: a batch, a grid, or a list of results and batches.
        size: the most rows to keep, spread as by `choose.representatives`; all by default.

    Example:
        >>> problem = mo.problems.get("srn")
        >>> runs = mo.run_batch(problem, range(2), algorithm="mogndo", evaluations=1000)
        >>> whole = mo.merge(runs, size=20)
        >>> whole.f.shape, int(whole.evaluations)
        ((20, 2), 2000)
    """
    parts = _checked(results)
    size = None if size is None else whole_number("size", size, 1)
    x, f, mask, violation = (
        np.concatenate([_rows(getattr(part, name), part) for part in parts])
        for name in ("x", "f", "mask", "violation")
    )
    labels, thresholds = labels_in(parts[0]), _common_thresholds(parts)
    if mask.any():
        rows = _front(parts, x, f, mask, thresholds)
        if size is not None and size < len(rows):
            rows = rows[representatives(flipped(f[rows], labels.maximize), size)]
        rows, status = rows[np.argsort(f[rows, 0], kind="stable")], Status.SUCCESS
    else:
        rows = np.argmin(violation, keepdims=True)
        status = Status.INFEASIBLE if np.isfinite(violation[rows[0]]) else Status.FAILED
    counts = {
        name: sum(np.sum(np.asarray(getattr(part, name)), dtype=np.int64) for part in parts)
        for name in ("evaluations", "gradients", "failures")
    }
    return Result(
        x=x[rows],
        f=f[rows],
        mask=mask[rows],
        violation=violation[rows],
        **counts,
        status=np.int32(status),
        stop=max(np.max(np.asarray(part.stop)) for part in parts),
        history=None,
        algorithm=_listed(part.algorithm for part in parts),
        _labels=dataclasses.replace(labels, problem=_listed(part.problem for part in parts)),
        errors=tuple(dict.fromkeys(error for part in parts for error in part.errors)),
        aux=_side_outputs(parts, rows),
        thresholds=thresholds,
    )


def _checked(results: Any) -> list[Result]:
    """The results as a list. Refuses traced ones, and those of different problems."""
    is_many = isinstance(results, Iterable) and not isinstance(results, Result)
    parts = list(results) if is_many else [results]
    if not parts or not all(isinstance(part, Result) for part in parts) or is_traced(parts):
        raise ValueError("merge takes a batch or a list of results, outside jit and vmap.")
    first = _description(parts[0])
    for number, part in enumerate(parts):
        for what, own in _description(part).items():
            if own != first[what]:
                raise ValueError(
                    f"Result {number} has the {what} {own}, but result 0 has {first[what]}. Merge "
                    "only runs of one problem."
                )
    return parts


def _description(result: Result) -> dict[str, object]:
    """What must agree between results that are merged, under the names that the error uses."""
    labels, variables = labels_in(result), result.variable_names
    return {
        "variables": list(variables),
        "objectives": list(result.objective_names),
        "maximized objectives": [result.objective_names[at] for at in result.maximize],
        "whole variables": [variables[at] for at in labels.integers],
        "options": {variables[at]: list(own) for at, own in labels.choices},
    }


def _rows(array: AnyArray, result: Result) -> np.ndarray:
    """Reshape an array of the result so that the rows of all its runs lie along one axis."""
    return np.asarray(array).reshape(result.mask.size, *array.shape[result.mask.ndim :])


def _front(
    parts: list[Result],
    x: np.ndarray,
    f: np.ndarray,
    mask: np.ndarray,
    thresholds: np.ndarray | None,
) -> np.ndarray:
    """The indices of the rows to keep. Designs that tie stay only if `Niching` made a part."""
    import moocore

    rows, keeps_ties = np.flatnonzero(mask), any(Niching.name in part.algorithm for part in parts)
    if len(rows) > 1:
        rows = rows[
            moocore.is_nondominated(
                flipped(f[rows], parts[0].maximize).astype(float), keep_weakly=keeps_ties
            )
        ]
    if keeps_ties:
        rows = rows[np.sort(np.unique(x[rows], axis=0, return_index=True)[1])]
    return rows[preferred_rows(f[rows], thresholds, parts[0].maximize)]


def _common_thresholds(parts: list[Result]) -> np.ndarray | None:
    """The thresholds (M,) if all runs have the same, and else None."""
    if any(part.thresholds is None for part in parts):
        return None
    table = np.vstack([np.reshape(part.thresholds, (-1, part.f.shape[-1])) for part in parts])
    return table[0] if np.allclose(table, table[0], rtol=1e-6, atol=0) else None


def _side_outputs(parts: list[Result], rows: np.ndarray) -> PyTree:
    """The side outputs of the kept `rows`, with NaN for an entry that a result lacks."""
    trees = [jax.tree.map(functools.partial(_rows, result=part), part.aux) for part in parts]
    form = functools.reduce(side_outputs.union, map(side_outputs.form_of, trees))
    if form is None:
        return None
    leaves = list(map(side_outputs.leaves_by_name, trees))
    starts = np.cumsum([0, *(part.mask.size for part in parts)])
    owners = np.searchsorted(starts, rows, side="right") - 1
    each = [
        {name: leaf[row - starts[owner]] for name, leaf in leaves[owner].items()}
        for row, owner in zip(rows, owners, strict=True)
    ]
    return side_outputs.stacked(form, each)


def _listed(names: Iterable[str]) -> str:
    """Join the distinct names into one label, which is shortened beyond three."""
    distinct = list(dict.fromkeys(names))
    return " and ".join(distinct) if len(distinct) <= 3 else f"{distinct[0]} and others"
