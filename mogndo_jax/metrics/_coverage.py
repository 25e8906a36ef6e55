"""Indicators of how much of a reference set's range is covered. Larger is better."""

from typing import Any

import numpy as np

from mogndo_jax._base.types import AnyArray
from mogndo_jax.metrics._distances import igd
from mogndo_jax.metrics._inputs import measure, numpy_for, variables, with_front


def _overlap(points: AnyArray, mask: AnyArray, reference: AnyArray) -> AnyArray:
    """The share of the reference's range that the points cover, column by column."""
    numpy = numpy_for(points, mask, reference)
    low, high = reference.min(axis=0), reference.max(axis=0)
    first = numpy.maximum(numpy.where(mask[:, None], points, np.inf).min(axis=0), low)
    last = numpy.minimum(numpy.where(mask[:, None], points, -np.inf).max(axis=0), high)
    share = numpy.maximum(last - first, 0) / numpy.where(high > low, high - low, 1)
    return numpy.where(high > low, share, mask.any())


def maximum_spread(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The root mean square of the share of each objective's range that f covers (Eq. 23).

    Args:
        f: a `Result` or a batch; or objectives (N, M) or (..., N, M).
        front: points (P, M) on the true front, or a `Result`.
        mask: (N,) the rows that count; all by default.
        maximize: the indices of the maximized objectives, if f is no `Result`.

    Example:
        >>> float(mo.metrics.maximum_spread([[0, 1], [0.5, 0.5]], [[0, 1], [1, 0]]).round(4))
        0.5
    """
    sets = with_front(f, front, mask, maximize)
    return measure(lambda *sets: (_overlap(*sets) ** 2).mean() ** 0.5, *sets)


def igdx(x: Any, pareto_set: Any, mask: Any = None) -> Any:
    """CEC 2020's IGDX: `igd` among the decision variables. Smaller is better.

    Args:
        x: a `Result` or a batch; or variables (N, D) or (..., N, D).
        pareto_set: points (P, D) of the true Pareto set.
        mask: (N,) the rows that count; all by default.

    Example:
        >>> float(mo.metrics.igdx([[0.1], [0.9]], pareto_set=[[0], [1]]).round(4))
        0.1
    """
    x, mask = variables(x, mask)
    return igd(x, pareto_set, mask)


def psp(x: Any, pareto_set: Any, mask: Any = None) -> Any:
    """CEC 2020's Pareto set proximity: the cover rate over IGDX. The competition lists 1 / PSP.

    Args:
        x: a `Result` or a batch; or variables (N, D) or (..., N, D).
        pareto_set: points (P, D) of the true Pareto set.
        mask: (N,) the rows that count; all by default.

    Example:
        >>> float(mo.metrics.psp([[0.1], [0.9]], pareto_set=[[0], [1]]).round(4))
        8.0
    """
    x, mask = variables(x, mask)
    distance = igdx(x, pareto_set, mask)
    cover = measure(
        lambda *sets: (_overlap(*sets) ** (1 / sets[0].shape[1])).prod(), x, mask, pareto_set
    )
    with np.errstate(divide="ignore"):
        return cover / distance
