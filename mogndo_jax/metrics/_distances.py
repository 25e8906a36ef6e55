"""Indicators built on distances to the nearest point. Smaller is better."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.types import AnyArray
from mogndo_jax._pareto.pairs import for_each
from mogndo_jax.metrics._inputs import measure, numpy_for, objectives, with_front

Length = Callable[[Any], AnyArray]  # maps a coordinate's difference to its term in a distance


def _square(difference: AnyArray) -> AnyArray:
    return difference**2


def _square_if_worse(difference: AnyArray) -> AnyArray:
    return (difference * (difference > 0)) ** 2


def _nearest(
    points: AnyArray,
    targets: AnyArray,
    mask: AnyArray | bool,
    length: Length,
    *,
    skip_self: bool = False,
) -> AnyArray:
    """For each point, the least sum of `length(target - point)` over the targets in `mask`."""
    numpy = numpy_for(points, targets, mask)
    targets = numpy.asarray(targets)
    index, own = numpy.arange(len(targets)), numpy.arange(len(points))

    def to_all(rows: tuple[AnyArray, AnyArray]) -> AnyArray:
        point, own = rows
        total = sum(length(column - point[..., k, None]) for k, column in enumerate(targets.T))
        allowed = mask & (index != own[..., None]) if skip_self else mask
        return numpy.where(allowed, total, np.inf)

    if numpy is jnp:
        # Find the target first, and then measure. The gradient of `min` looks its winner up by
        # equality, and misses it when XLA computes the distances twice with different rounding.
        def closest(rows: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            distances = jax.lax.stop_gradient(to_all(rows))
            return jnp.argmin(distances), jnp.min(distances) < jnp.inf

        chosen, found = for_each(closest, (points, own), len(targets))
        return jnp.where(found, length(targets[chosen] - points).sum(axis=1), jnp.inf)
    # SciPy is several times faster, but importing it takes longer than any small set.
    if length is _square and not skip_self and np.any(mask) and len(points) * len(targets) > 2**18:
        from scipy.spatial.distance import cdist

        kept = targets[np.broadcast_to(mask, len(targets))]
        parts = np.array_split(points, 1 + len(points) * len(kept) // 2**17)
        return np.concatenate([cdist(part, kept, "sqeuclidean").min(axis=1) for part in parts])
    blocks = np.array_split(own, 1 + len(points) * len(targets) // 2**15)
    return np.concatenate([to_all((points[block], block)).min(axis=1) for block in blocks])


def _root(value: AnyArray) -> AnyArray:
    """A square root whose gradient at 0 is 0, so that a point on its target stays there."""
    numpy = numpy_for(value)
    positive = (value > 0) & (value < np.inf)
    return numpy.where(positive, numpy.sqrt(numpy.where(positive, value, 1)), _stop_gradient(value))


def _stop_gradient(value: AnyArray) -> AnyArray:
    return jax.lax.stop_gradient(value) if numpy_for(value) is jnp else value


def _mean(values: AnyArray, mask: AnyArray, *, otherwise: float, ddof: int = 0) -> AnyArray:
    """The sum over `mask` divided by its count less `ddof`, or `otherwise` for too few values."""
    numpy, count = numpy_for(values, mask), mask.sum() - ddof
    return numpy.where(
        count > 0, numpy.where(mask, values, 0).sum() / numpy.maximum(count, 1), otherwise
    )


def _from_front(reduce: Callable[[AnyArray], AnyArray], length: Length, *sets: Any) -> Any:
    """Reduce the squared distances from each point of the reference front to the nearest of f.

    `sets` are the arguments of `with_front`.
    """

    def distance(f: AnyArray, mask: AnyArray, front: AnyArray) -> AnyArray:
        return reduce(_nearest(front, f, mask, length))

    return measure(distance, *with_front(*sets))


def _to_front(reduce: Callable[[AnyArray, AnyArray], AnyArray], *sets: Any) -> Any:
    """Reduce the squared distances from each point of f to the nearest of the reference front.

    `reduce` also gets the mask of f's rows. `sets` are the arguments of `with_front`.
    """

    def distance(f: AnyArray, mask: AnyArray, front: AnyArray) -> AnyArray:
        return reduce(_nearest(f, front, mask=True, length=_square), mask)

    return measure(distance, *with_front(*sets))


def igd(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """Inverted generational distance: the mean distance from `front` (P, M) to the nearest of f.

    IGDX is the same measure between decision variables and a Pareto set.

    Example:
        >>> float(igd([[0, 1], [1, 0]], front=[[0, 1], [1, 0], [1, 0.3]]).round(6))
        0.1
    """
    return _from_front(lambda squares: _root(squares).mean(), _square, f, front, mask, maximize)


def igd_plus(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """IGD+, which is `igd` with only those objectives counted in which a point is worse.

    Args:
        f: a `Result` or a batch; or objectives (N, M) or (..., N, M).
        front: points (P, M) on the true front, or a `Result`.
        mask: (N,) the rows that count; all by default.
        maximize: the indices of the maximized objectives, if f is no `Result`.

    Example:
        >>> float(mo.metrics.igd_plus([[0, 1.3], [1, 0.4]], front=[[0, 1], [1, 0]]).round(4))
        0.35
    """
    return _from_front(
        lambda squares: _root(squares).mean(), _square_if_worse, f, front, mask, maximize
    )


def paper_igd(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The paper's Eq. 24, sqrt(sum of d^2) / P. It shrinks as the reference front grows.

    Args:
        f: a `Result` or a batch; or objectives (N, M) or (..., N, M).
        front: points (P, M) on the true front, or a `Result`.
        mask: (N,) the rows that count; all by default.
        maximize: the indices of the maximized objectives, if f is no `Result`.

    Example:
        >>> float(mo.metrics.paper_igd([[0, 1.3], [1, 0.4]], front=[[0, 1], [1, 0]]).round(4))
        0.25
    """
    return _from_front(
        lambda squares: _root(squares.sum()) / len(squares), _square, f, front, mask, maximize
    )


def gd(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """Generational distance: the mean distance from f to the nearest point of `front`.

    Args:
        f: a `Result` or a batch; or objectives (N, M) or (..., N, M).
        front: points (P, M) on the true front, or a `Result`.
        mask: (N,) the rows that count; all by default.
        maximize: the indices of the maximized objectives, if f is no `Result`.

    Example:
        >>> float(mo.metrics.gd([[0, 1.3], [1, 0.4]], front=[[0, 1], [1, 0]]).round(4))
        0.35
    """
    return _to_front(
        lambda squares, mask: _mean(_root(squares), mask, otherwise=np.inf),
        f,
        front,
        mask,
        maximize,
    )


def paper_gd(f: Any, front: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The paper's Eq. 21: the root mean square of `gd`'s distances.

    Args:
        f: a `Result` or a batch; or objectives (N, M) or (..., N, M).
        front: points (P, M) on the true front, or a `Result`.
        mask: (N,) the rows that count; all by default.
        maximize: the indices of the maximized objectives, if f is no `Result`.

    Example:
        >>> float(mo.metrics.paper_gd([[0, 1.3], [1, 0.4]], front=[[0, 1], [1, 0]]).round(4))
        0.3536
    """
    return _to_front(
        lambda squares, mask: _root(_mean(squares, mask, otherwise=np.inf)),
        f,
        front,
        mask,
        maximize,
    )


def _deviation_of_gaps(f: Any, mask: Any, ddof: int) -> Any:
    """The standard deviation of the L1 distances from each point to its nearest neighbour."""

    def deviation(f: AnyArray, mask: AnyArray) -> AnyArray:
        gaps = _nearest(f, f, mask, abs, skip_self=True)
        gaps = numpy_for(gaps).where(gaps < np.inf, gaps, 0)
        return _root(
            _mean((gaps - _mean(gaps, mask, otherwise=0)) ** 2, mask, otherwise=0, ddof=ddof)
        )

    return measure(deviation, *objectives(f, mask))


def spacing(f: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """Schott's spacing: the sample deviation of L1 distances to the nearest neighbour.

    The spacing is 0 for fewer than two points.

    Args:
        f: a `Result` or a batch; or objectives (N, M) or (..., N, M).
        mask: (N,) the rows that count; all by default.
        maximize: as for the others; it changes no distance.

    Example:
        >>> float(mo.metrics.spacing([[0, 3], [1, 2], [3, 0]]).round(4))
        1.1547
    """
    return _deviation_of_gaps(f, mask, ddof=1)


def paper_spacing(f: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The paper's Eq. 22: `spacing` with the divisor n in place of n - 1.

    Args:
        f: a `Result` or a batch; or objectives (N, M) or (..., N, M).
        mask: (N,) the rows that count; all by default.
        maximize: as for the others; it changes no distance.

    Example:
        >>> float(mo.metrics.paper_spacing([[0, 3], [1, 2], [3, 0]]).round(4))
        0.9428
    """
    return _deviation_of_gaps(f, mask, ddof=0)
