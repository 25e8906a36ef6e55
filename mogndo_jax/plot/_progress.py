"""Pictures of how a front came about."""

from typing import Any

import numpy as np

from mogndo_jax import metrics
from mogndo_jax._model.result import History, Result
from mogndo_jax._reports.figures import draw_curve, new_axes, tidy
from mogndo_jax.plot._fronts import front


def _history_of(result: Result) -> History:
    if result.history is None:
        raise ValueError("This result has no history: run it with history=True.")
    return History(*map(np.asarray, result.history))


def convergence(
    result: Result, ax: Any = None, *, reference: Any = None, label: str | None = None, **style: Any
) -> Any:
    """IGD against evaluations: to `reference`, or else to the run's own last front.

    For a batch it draws the median and the quartiles. Returns the axes.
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


def animation(result: Result, ax: Any = None, *, reference: Any = None, interval: int = 200) -> Any:
    """The front at each snapshot, as matplotlib's `FuncAnimation`. Keep it with `.save(path)`."""
    from matplotlib.animation import FuncAnimation

    evaluations, f, mask = _history_of(result)
    ax = front(result, ax, reference=reference)
    names = {
        axis: getattr(ax, f"get_{axis}label")() for axis in "xyz"[: f.shape[-1]] if f.shape[-1] <= 3
    }
    seen = f[mask] if reference is None else np.vstack([f[mask], reference])

    def draw(frame: int) -> None:
        ax.clear()
        front(f[frame][mask[frame]], ax, reference=reference, label=result.algorithm)
        ax.set_title(f"{evaluations[frame]:,} evaluations")
        for (axis, name), values in zip(names.items(), seen.T, strict=False):
            ax.set(**{f"{axis}label": name})
            if values.size and (margin := 0.04 * np.ptp(values)):
                ax.set(**{f"{axis}lim": (values.min() - margin, values.max() + margin)})
        tidy(ax)

    return FuncAnimation(ax.figure, draw, len(f), interval=interval)
