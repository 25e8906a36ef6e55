"""Pictures of how a front came about."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mogndo_jax import metrics
from mogndo_jax._model.result import History, Result
from mogndo_jax._reports.figures import draw_curve, new_axes, tidy
from mogndo_jax.plot._fronts import front

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation


def _history_of(result: Result) -> History:
    if result.history is None:
        raise ValueError("This result has no history: run it with history=True.")
    return History(*map(np.asarray, result.history))


def convergence(
    result: Result,
    ax: Any = None,
    *,
    reference: Any = None,
    label: str | None = None,
    **style: Any,
) -> Any:
    """Draw the IGD against the evaluations. Returns the axes.

    Args:
        result: a `Result` from a run with `history=`. A batch shows its median and quartiles.
        ax: matplotlib's axes to draw on; new ones by default.
        reference: the front (P, M) to measure against; the run's own last one by default.
        label, style: for the legend, and for matplotlib's `plot`.

    Example:
        >>> problem = mo.problems.get("srn")
        >>> result = mo.run(problem, 0, algorithm="mogndo", evaluations=1000, history=5)
        >>> ax = mo.plot.convergence(result, reference=problem.pareto_front())
    """
    evaluations, f, mask = _history_of(result)
    ax = new_axes(ax)
    name = "IGD" if reference is not None else "IGD to the last front"
    if reference is None:
        reference = np.asarray(result.f)[np.asarray(result.mask)]
    if len(reference):
        values = metrics.igd(f, reference, mask).reshape(-1, f.shape[-3])
        steps = evaluations.reshape(values.shape).max(axis=0)
        draw_curve(ax, steps, values, label or result.algorithm, **style)
        ax.legend(frameon=False)
    ax.set(xlabel="evaluations", ylabel=name)
    tidy(ax)
    return ax


def animation(
    result: Result, ax: Any = None, *, reference: Any = None, interval: int = 200
) -> "FuncAnimation":
    """Show the front at each snapshot. Returns matplotlib's `FuncAnimation`.

    Args:
        result: a `Result` from a run with `history=`.
        ax: matplotlib's axes to draw on; new ones by default.
        reference: points (P, M) on the true front.
        interval: the milliseconds between two frames.

    Example:
        >>> problem = mo.problems.get("srn")
        >>> result = mo.run(problem, 0, algorithm="mogndo", evaluations=1000, history=5)
        >>> mo.plot.animation(result).save("front.gif", writer="pillow")
    """
    from matplotlib.animation import FuncAnimation

    evaluations, f, mask = _history_of(result)
    ax = front(result, ax, reference=reference)
    axes = "xyz"[: f.shape[-1]] if f.shape[-1] <= 3 else ""
    if axes:  # all frames share the last one's scales, with room for every snapshot
        ax.scatter(*f[mask].T, s=0)
    fixed = {
        name: getattr(ax, f"get_{name}")()
        for name in (axis + part for part in ("label", "scale", "lim") for axis in axes)
    }

    def draw(frame: int) -> None:
        ax.clear()
        front(f[frame][mask[frame]], ax, reference=reference, label=result.algorithm)
        ax.set(title=f"{evaluations[frame]:,} evaluations", **fixed)
        tidy(ax)

    return FuncAnimation(ax.figure, draw, len(f), interval=interval)
