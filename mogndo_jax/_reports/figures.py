"""The colours, styles and helpers that all figures share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mogndo_jax._reports.lettering import fit_axes, fit_figure, plain
from mogndo_jax._storage.writing import atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HUGE = 1e300  # replaces infinity in quantiles, whose interpolation would give NaN
# The colours of found points, of the true front, and of chosen points.
FOUND, TRUE, CHOSEN = "#0072B2", "#B0B0B0", "#D55E00"
# Okabe and Ito's colours, which stay apart for colour-blind readers, and three more.
COLOURS = [
    *["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"],
    *["#56B4E9", "#000000", "#882255", "#999933", "#777777"],
]
_MARKERS, _DASHES = "os^Dv<>PXph", ["-", "--", ":", "-.", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1))]
THRESHOLD = {"color": "#444444", "linestyle": "--", "linewidth": 1}


def look_of(index: int, *, lines: bool = False) -> dict[str, Any]:
    """The style of series `index`. When the colours run out, the marker or the dashes change."""
    turn, colour = divmod(index, len(COLOURS))
    if lines:
        return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}
    return {"color": COLOURS[colour], "marker": _MARKERS[turn % len(_MARKERS)]}


def new_axes(ax: Any, *, three_d: bool = False) -> Any:
    """The caller's axes, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(6, 4.8), layout="constrained")
        return figure.add_subplot(projection="3d" if three_d else None)
    if three_d != (ax.name == "3d"):
        wanted = "projection='3d'" if three_d else "no projection"
        raise ValueError(
            f"This picture needs axes with {wanted}: make them with figure.add_subplot."
        )
    return ax


def tidy(ax: Any) -> None:
    """Hide the top and right spines of flat axes, and fit the title and labels."""
    if ax.name != "3d":
        ax.spines[["top", "right"]].set_visible(False)
    fit_axes(ax)


def draw_curve(
    ax: Any, evaluations: np.ndarray, values: np.ndarray, label: str, **style: Any
) -> None:
    """Draw the median of values (runs, snapshots), in a band between the quartiles."""
    finite = np.minimum(np.asarray(values, float), _HUGE)
    quartiles = np.quantile(finite, [0.25, 0.5, 0.75], axis=0)
    low, median, high = np.where((quartiles > 0) & (quartiles < _HUGE / 10), quartiles, np.nan)
    (line,) = ax.plot(evaluations, median, label=plain(label), **style)
    ax.fill_between(evaluations, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    if np.isfinite(median).any():
        ax.set_yscale("log")
    tidy(ax)


def blank_figure(width: float, height: float) -> "Figure":
    """A figure that needs no display and leaves pyplot alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save(figure: "Figure", path: str | os.PathLike, dpi: int = 150) -> None:
    fit_figure(figure)
    with atomically(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:], dpi=dpi)
