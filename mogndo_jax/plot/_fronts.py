"""Pictures of a front, or of the fronts of a batch."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mogndo_jax._model.result import Result
from mogndo_jax._reports.designs import thresholds_of
from mogndo_jax._reports.figures import (
    CHOSEN,
    FOUND,
    THRESHOLD,
    TRUE,
    look_of,
    new_axes,
    points_of,
    tidy,
)
from mogndo_jax._reports.lettering import plain, wrap
from mogndo_jax.plot._groups import Groups, of_runs, of_variable

_THRESHOLDS = "thresholds"
_MARK = {"color": CHOSEN, "marker": "*", "s": 220, "edgecolors": "white", "zorder": 3}


def front(
    result: Result | Any,
    ax: Any = None,
    *,
    reference: Any = None,
    chosen: int | None = None,
    label: Any = None,
    by: str | None = None,
    **style: Any,
) -> Any:
    """Draw a `Result` or rows of objectives, over the `reference` front, with row `chosen` marked.

    Two objectives give a scatter plot, three need 3-D axes, and more give parallel coordinates.
    An objective that spans many decades gets a logarithmic axis. Thresholds are dashed lines.
    `by` names a variable to colour the points by. `style` goes to matplotlib. Returns the axes.

    A batch gets a colour for each run, and a grid for each row. `label` may then list a name or a
    number for each of those, or be a dict such as `{"price": prices}`, which also names the colour
    bar. With one text as its `label`, the whole batch has one colour.

    Example:
        >>> result = mo.run(mo.problems.get("srn"), 0, algorithm="mogndo", evaluations=1000)
        >>> ax = mo.plot.front(result, chosen=mo.choose.knee(result))
    """
    f, names, choice = points_of(result, chosen)
    if by is not None and (not isinstance(result, Result) or f.shape[1] > 3):
        raise ValueError("by= needs a Result with two or three objectives: leave it out.")
    groups = of_variable(result, by) if by is not None else of_runs(result, label)
    if f.shape[1] > 3:
        return _parallel(result, ax, chosen, groups)
    three_d = f.shape[1] == 3
    ax, flat = new_axes(ax, three_d), {"depthshade": False} if three_d else {}
    log = spans_decades(f if reference is None else np.vstack([f, reference]))
    if three_d:
        ax.computed_zorder = False
        ax.view_init(25, 45)
        ax.set_box_aspect(None, zoom=0.8)
        ax.locator_params(nbins=4)
    if reference is not None:
        true = np.asarray(reference).T
        size = 30 if true.shape[1] < 50 else 1.5 if three_d else 4
        ax.scatter(
            *true, s=size, color=TRUE, linewidths=0, label="true front", rasterized=True, **flat
        )
    if label is None:
        label = result.algorithm if isinstance(result, Result) else "found"
    earlier = sum(each.get_label() not in ("true front", "chosen") for each in ax.collections)
    colour = {} if {"c", "color"} & set(style) else look_of(earlier)
    style = {"s": 12, "linewidths": 0, **flat, **style}
    if groups is None or (by is None and not colour):
        ax.scatter(*f.T, **{"label": plain(str(label)), **colour, **style})
    else:
        groups.draw(ax, lambda rows, **look: ax.scatter(*f[rows].T, **look | style))
    if choice is not None:
        apart = {} if by is None else {"color": "black"}  # a label may have the usual colour
        ax.scatter(*choice, label="chosen", **_MARK | apart, **flat)
    ax.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
    ax.set(**{f"{axis}scale": "log" for axis in itertools.compress("xyz", log)})
    _draw_thresholds(ax, thresholds_of(result))
    if not len(f):
        ax.set_title("no feasible point")
    entries = ax.get_legend_handles_labels()[1]
    if entries and (groups or len(ax.collections) > 1 or _THRESHOLDS in entries):
        long = {"ncols": -(-len(entries) // 12), "fontsize": "x-small"} if entries[12:] else {}
        ax.legend(frameon=False, **long)
    tidy(ax)
    return ax


def _draw_thresholds(ax: Any, thresholds: Sequence[Sequence[float]]) -> None:
    """Those of each axis, as lines or as the outlines of planes."""
    for axis, values in enumerate(thresholds):
        for value in values:
            label = None if _THRESHOLDS in ax.get_legend_handles_labels()[1] else _THRESHOLDS
            if ax.name != "3d":
                (ax.axvline, ax.axhline)[axis](value, label=label, **THRESHOLD)
                ax.update_datalim([(value, value)], updatex=axis == 0, updatey=axis == 1)
                ax.autoscale_view()  # or the line may lie on the frame
                continue
            seen = ax.xy_dataLim.intervalx, ax.xy_dataLim.intervaly, ax.zz_dataLim.intervalx
            ends = [
                (min([low, *own]), max([high, *own]))
                for (low, high), own in zip(seen, thresholds, strict=True)
            ]
            first, second = np.delete(ends, axis, 0)
            outline = np.insert([first[[0, 1, 1, 0, 0]], second[[0, 0, 1, 1, 0]]], axis, value, 0)
            ax.plot(*outline, label=label, **THRESHOLD)


def spans_decades(f: np.ndarray) -> np.ndarray:
    """Which columns (M,) need a log axis. A front that merely ends near 0 does not.

    Beside one that does, a column gets one too if many of its values are small.
    """
    if not len(f):
        return np.zeros(f.shape[1], bool)
    least, low, middle, most = np.quantile(f, [0, 0.1, 0.5, 1], axis=0)
    wide = (least > 0) & (100 * low < most)
    return wide & np.any(wide & (10 * middle < most))


def parallel_coordinates(result: Result | Any, ax: Any = None, *, chosen: int | None = None) -> Any:
    """Draw a line for each point, across an axis for each objective. Returns the axes.

    Args:
        result: a `Result`, or rows of objectives (N, M).
        ax: matplotlib's axes to draw on; new ones by default.
        chosen: the index of a row to mark.

    Example:
        >>> ax = mo.plot.parallel_coordinates(np.eye(4), chosen=0)
    """
    return _parallel(result, ax, chosen, of_runs(result, None))


def _parallel(result: Result | Any, ax: Any, chosen: int | None, groups: Groups | None) -> Any:
    f, names, choice = points_of(result, chosen)
    ax, positions = new_axes(ax), np.arange(len(names))
    ax.vlines(positions, 0, 1, color="black", linewidth=0.8)
    if len(f):
        limits = list(itertools.zip_longest(*thresholds_of(result), fillvalue=np.nan))
        shown = np.vstack([f, *limits])
        low, high = np.nanmin(shown, axis=0), np.nanmax(shown, axis=0)
        log = spans_decades(f) & (low > 0)

        def height(values: np.ndarray) -> np.ndarray:
            at, bottom, top = (
                np.where(log, np.log(np.where(log, v, 1)), v) for v in (values, low, high)
            )
            return (at - bottom) / np.where(top > bottom, top - bottom, 1)

        names = [f"{name} (log)" if each else name for name, each in zip(names, log, strict=True)]
        if groups is None:
            ax.plot(positions, height(f).T, color=FOUND, alpha=0.3, linewidth=0.8)
        else:
            groups.draw(ax, functools.partial(_lines, ax, height(f)), lines=True)
        if limits:
            heights = height(np.array(limits)).ravel()
            at = np.resize(positions, len(heights))
            ax.hlines(heights, at - 0.15, at + 0.15, label=_THRESHOLDS, **THRESHOLD)
        if choice is not None:
            ax.plot(positions, height(choice), color=CHOSEN, linewidth=3, label="chosen")
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
        for position, bottom, top in zip(positions, low, high, strict=True):
            ax.text(position, -0.02, f"{bottom:.3g}", ha="center", va="top", fontsize="small")
            ax.text(position, 1.02, f"{top:.3g}", ha="center", va="bottom", fontsize="small")
    ax.set(xticks=positions, xticklabels=names, yticks=[], ylim=(-0.08, 1.08))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    for label in (labels := ax.get_xticklabels()):
        wrap(label, 0.8 * ax.get_position().width * ax.figure.get_figwidth() / len(names))
    ax.set_xticks(positions, [label.get_text() for label in labels])
    tidy(ax)
    return ax


def _lines(ax: Any, heights: np.ndarray, rows: Any, c: Any = None, **look: Any) -> Any:
    """Like `ax.scatter`, with a line across the axes for each of the `rows`."""
    from matplotlib.collections import LineCollection

    corners: Any = np.stack(
        np.broadcast_arrays(np.arange(heights.shape[1]), heights[rows]), axis=-1
    )
    return ax.add_collection(LineCollection(corners, array=c, alpha=0.4, linewidth=0.8, **look))


def scatter_matrix(result: Result | Any, axes: Any = None, *, chosen: int | None = None) -> Any:
    """Draw every pair of objectives, with histograms on the diagonal. Returns the axes (M, M).

    Args:
        result: a `Result`, or rows of objectives (N, M).
        axes: an array (M, M) of matplotlib's axes; new ones by default.
        chosen: the index of a row to mark.

    Example:
        >>> mo.plot.scatter_matrix(np.eye(3)).shape
        (3, 3)
    """
    f, names, choice = points_of(result, chosen)
    size = len(names)
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(
            size, size, figsize=(1.8 * size,) * 2, sharex="col", layout="constrained"
        )
    if np.shape(axes) != (size, size):
        raise ValueError(
            f"axes has shape {np.shape(axes)}: pass those of subplots({size}, {size})."
        )
    log, limits = spans_decades(f), thresholds_of(result) or [[]] * size
    for (row, column), ax in np.ndenumerate(axes):
        ax.set_xscale("log" if log[column] else "linear")
        ax.set_yscale("log" if log[row] and row != column else "linear")
        if row == column:
            bins = np.geomspace(f[:, row].min(), f[:, row].max(), 16) if log[row] else 15
            ax.hist(f[:, row], bins=bins, color=TRUE)
            ax.set_yticks([])
        else:
            ax.scatter(f[:, column], f[:, row], s=8, color=FOUND, linewidths=0)
            if choice is not None:
                ax.scatter(choice[column], choice[row], **_MARK)
        _draw_thresholds(ax, [limits[column], limits[row] * (row != column)])
        ax.set(xlabel=names[column] * (row == size - 1), ylabel=names[row] * (column == 0))
        tidy(ax)
    return axes
