"""The volume that a set of points dominates, up to a reference point. Larger is better."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.checks import is_traced, whole_number
from mogndo_jax._pareto.pairs import for_each
from mogndo_jax.metrics._inputs import measure, with_point

# The most points for which the exact value takes seconds, by number of objectives.
_EXACT_LIMITS = {4: 50_000, 5: 2000, 6: 500, 7: 200, 8: 120, 9: 70, 10: 50}
_EXACT_LIMIT_BEYOND = 20


class Hypervolume(NamedTuple):
    """An estimate's `value`, whether it is `exact`, and its `standard_error` if it is not.

    Example:
        >>> mo.metrics.estimate_hypervolume([[1, 1]], reference=[3, 3]).exact
        True
    """

    value: float
    exact: bool
    standard_error: float


def hypervolume(f: Any, reference: Any, mask: Any = None, *, maximize: Any = None) -> Any:
    """The exact volume that a front dominates, up to the point `reference` (M,).

    Pass a `Result` or a batch as f: it knows its valid rows, and which objectives are maximized.
    Plain objectives (N, M) are minimized, unless `maximize` lists their indices. The reference is
    in your own units, worse than the front in every objective, and may be a dict by name.

    Two or three objectives also work under `jit`, `vmap` and `grad`. Where the exact value would
    take very long, the function refuses at once: `estimate_hypervolume` always answers.

    Example:
        >>> float(hypervolume([[1, 3], [2, 2], [3, 1]], reference=[4, 4]))
        6.0
    """
    f, mask, reference = with_point(f, reference, mask, maximize, "reference")
    return measure(_traced if is_traced(f, reference, mask) else _exact, f, mask, reference)


def estimate_hypervolume(
    f: Any,
    reference: Any,
    mask: Any = None,
    *,
    maximize: Any = None,
    samples: int = 200_000,
    seed: int = 0,
) -> Hypervolume:
    """The hypervolume of one set: exact where that is feasible, else a Monte Carlo estimate.

    Args:
        f: a `Result`, or objectives (N, M).
        reference: the point (M,) up to which the volume is measured.
        mask: (N,) the rows that count; all by default.
        maximize: the indices of the maximized objectives, if f is no `Result`.
        samples, seed: the number of random draws for an estimate, and their seed.

    Example:
        >>> float(mo.metrics.estimate_hypervolume([[1, 3], [3, 1]], reference=[4, 4]).value)
        5.0
    """
    f, mask, reference = with_point(f, reference, mask, maximize, "reference")
    if is_traced(f, reference, mask) or np.ndim(f) != 2:
        raise ValueError("estimate_hypervolume takes one concrete set (N, M): call it outside jit.")
    samples, found = whole_number("samples", samples, minimum=2), []

    def estimate(f: np.ndarray, mask: np.ndarray, reference: np.ndarray) -> float:
        points = _contributors(f, mask, reference)
        if _is_affordable(points):
            found.append(Hypervolume(_exact(f, mask, reference), exact=True, standard_error=0.0))
        else:
            found.append(_sample(reference - points, samples, np.random.default_rng(seed)))
        return found[0].value

    measure(estimate, f, mask, reference)
    return found[0]


def _contributors(f: np.ndarray, mask: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The valid points that beat the reference; beyond three objectives, the non-dominated."""
    import moocore

    inside = f[mask & (f < reference).all(axis=1)]
    return moocore.filter_dominated(inside) if len(inside) > 1 and f.shape[1] > 3 else inside


def _is_affordable(points: np.ndarray) -> bool:
    """Whether the exact hypervolume of these points takes at most seconds."""
    size, objectives = points.shape
    limit = _EXACT_LIMITS.get(objectives, _EXACT_LIMIT_BEYOND if objectives <= 30 else 0)
    return objectives <= 3 or size <= limit


def _exact(f: np.ndarray, mask: np.ndarray, reference: np.ndarray) -> float:
    import moocore

    points = _contributors(f, mask, reference)
    if not _is_affordable(points):
        raise ValueError(
            f"The exact hypervolume of {len(points)} points with {f.shape[1]} objectives would "
            "take too long: call estimate_hypervolume."
        )
    return float(moocore.hypervolume(points, ref=reference)) if len(points) else 0.0


def _sample(boxes: np.ndarray, samples: int, generator: np.random.Generator) -> Hypervolume:
    """Karp and Luby's estimate of a union: draw within the boxes, and discount by overlap.

    Unlike sampling the bounding box, it stays accurate when the union fills little of that.
    """
    volumes = boxes.prod(axis=1)
    shares = []
    for block in np.array_split(np.arange(samples), 1 + samples * len(boxes) // 2**20):
        chosen = generator.choice(len(boxes), len(block), p=volumes / volumes.sum())
        draws = boxes[chosen] * generator.random((len(block), boxes.shape[1]))
        inside = np.ones((len(block), len(boxes)), bool)
        for draw, side in zip(draws.T, boxes.T, strict=True):
            inside &= draw[:, None] <= side
        shares.append(volumes.sum() / inside.sum(axis=1))
    values = np.concatenate(shares)
    return Hypervolume(
        float(values.mean()), exact=False, standard_error=float(values.std(ddof=1) / samples**0.5)
    )


def _traced(f: Array, mask: Array, reference: Array) -> Array:
    """The exact hypervolume of two or three objectives in JAX, by a sweep over sorted points."""
    if f.shape[1] not in (2, 3):
        raise ValueError(
            f"Under jit, vmap or grad the hypervolume takes two or three objectives, not "
            f"{f.shape[1]}: call it on concrete arrays."
        )
    # Rows that add nothing move to the reference point, where their gradient is 0.
    f = jnp.where((mask & (f < reference).all(axis=1))[:, None], f, reference)
    f = f[jnp.argsort(f[:, 0])]
    widths = jnp.diff(f[:, 0], append=reference[:1])

    def area(second: Array) -> Array:
        return jnp.sum(widths * (reference[1] - _running_minimum(second)))

    if f.shape[1] == 2:
        return area(f[:, 1])
    # One slab above each point: its cross-section is the area of the points at or below it.
    order = jnp.argsort(f[:, 2])
    level = jnp.argsort(order)
    areas = for_each(
        lambda top: area(jnp.where(level <= top, f[:, 1], reference[1])), jnp.arange(len(f)), len(f)
    )
    return jnp.sum(areas * jnp.diff(f[order, 2], append=reference[2:]))


def _running_minimum(values: Array) -> Array:
    """`cummin`, with each gradient going to the first holder of the record."""
    records = lax.cummin(lax.stop_gradient(values))
    is_new = records < jnp.append(jnp.inf, records[:-1])
    return values[lax.cummax(jnp.where(is_new, jnp.arange(len(values)), 0))]
