"""Pictures of a front, or of the fronts of a batch."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mogndo_jax._model.result import Result
from mogndo_jax._reports.figures import (
    CHOSEN,
    FOUND,
    THRESHOLD,
    TRUE,
    look_of,
    new_axes,
    tidy,
)
from mogndo_jax._reports.lettering import plain, wrap
from mogndo_jax.plot._groups import Groups, by_name, of_results, of_runs
from mogndo_jax.plot._shown import Shown, are_several, reference_points, shown

if TYPE_CHECKING:
    from matplotlib.collections import Collection

_THRESHOLDS_LABEL = "thresholds"
_CHOSEN_STYLE: dict[str, Any] = {
    "color": CHOSEN,
    "marker": "*",
    "s": 220,
    "edgecolors": "white",
    "zorder": 3,
}


def front(
    result: Any,
    ax: Any = None,
    *,
    reference: Any = None,
    chosen: Any = None,
    label: Any = None,
    by: str | None = None,
    objectives: Sequence[str | int] | None = None,
    **style: Any,
) -> Any:
    """Draw one front or several, and return the axes.

    Two objectives give a scatter plot, and more than three give parallel coordinates. Three are
    drawn in 3-D or, on flat axes, with the third as a colour. An objective that spans many decades
    gets a logarithmic axis. Thresholds are dashed lines.

    Args:
        result: a `Result`, a batch, or rows of objectives (N, M); or a list of those, or a dict
            from labels to them. Each run, row of a grid or entry of a list gets a colour.
        ax: matplotlib's axes to draw on; new ones by default.
        reference: points on the true front, which are drawn in grey.
        chosen: the rows to mark, as any function of `choose` gives them.
        label: a name or a number for each colour, or a dict such as `{"price": prices}`, which also
            names the colour bar. With one text, all points have one colour.
        by: the name of an objective, a variable or a side output to colour the points by.
        objectives: the names of those to draw; all by default.
        style: for matplotlib's `scatter`.

    Example:
        >>> result = mo.run(mo.problems.get("srn"), 0, algorithm="mogndo", evaluations=1000)
        >>> ax = mo.plot.front(result, chosen=mo.choose.knee(result))
    """
    data = shown(result, chosen, objectives)
    if label is None and isinstance(result, Mapping):
        label = list(map(str, result))
    groups = of_results(data, label) if are_several(result) else of_runs(result, label)
    groups = groups if by is None else by_name(data, by)
    if len(data.names) > 3:
        return _parallel(data, ax, groups)
    if len(data.names) == 3 and ax is not None and ax.name != "3d":
        # On flat axes the colour shows one objective: that in `by`, or else the last.
        groups = groups or Groups(data.names[2].replace(r"\$", "$"), data.f[:, 2])
        drawn = zip(objectives or range(3), data.names, strict=True)
        others = [each for each, name in drawn if name != plain(groups.title)]
        data, by = shown(result, chosen, others), groups.title
    true_front = None if reference is None else reference_points(reference, data)
    ax = _axes_for(data, ax, true_front)
    unshaded = {"depthshade": False} if ax.name == "3d" else {}
    if true_front is not None:
        size = 30 if len(true_front) < 50 else 1.5 if unshaded else 4
        look = {"color": TRUE, "linewidths": 0, "rasterized": True, **unshaded}
        ax.scatter(*true_front.T, s=size, label="true front", **look)
    if label is None:
        label = result.algorithm if isinstance(result, Result) else "found"
    earlier = sum(each.get_label() not in ("true front", "chosen") for each in ax.collections)
    colour = {} if {"c", "color"} & set(style) else look_of(earlier)
    style = _dot_style(len(data.f)) | unshaded | style
    if groups is None or (by is None and not colour):
        ax.scatter(*data.f.T, **{"label": plain(str(label)), **colour, **style})
    else:
        groups.draw(ax, lambda rows, **look: ax.scatter(*data.f[rows].T, **look | style))
    if data.choice is not None:
        apart = {} if groups is None else {"color": "black"}  # a label may have the usual colour
        size = max(_CHOSEN_STYLE["s"] / max(len(data.choice), 1) ** 0.4, 25)
        look = _CHOSEN_STYLE | apart | {"s": size, "linewidths": size / 200} | unshaded
        ax.scatter(*data.choice.T, label="chosen", **look)
    _draw_thresholds(ax, data.thresholds)
    if not len(data.f):
        ax.set_title("no feasible point")
    entries = ax.get_legend_handles_labels()[1]
    if entries and (groups or len(ax.collections) > 1 or _THRESHOLDS_LABEL in entries):
        _add_legend(ax, len(entries))
    tidy(ax)
    return ax


def _axes_for(data: Shown, ax: Any, true_front: np.ndarray | None) -> Any:
    """The axes for a scatter plot, with their labels and scales set."""
    ax = new_axes(ax, three_d=len(data.names) == 3)
    if ax.name == "3d":
        ax.computed_zorder = False
        ax.view_init(25, 45)
        ax.set_box_aspect(None, zoom=0.8)
        ax.locator_params(nbins=4, prune="upper")
        ax.margins(0.1, 0.1, 0.05)  # or the last ticks would meet at the near corner
        ax.tick_params(pad=1, labelsize="small", grid_color="0.88")
        ax.tick_params(axis="z", pad=5)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_pane_color("white")
    log = spans_decades(data.f if true_front is None else np.vstack([data.f, true_front]))
    ax.set(**{f"{axis}label": name for axis, name in zip("xyz", data.names, strict=False)})
    ax.set(**{f"{axis}scale": "log" for axis in itertools.compress("xyz", log)})
    return ax


def _dot_style(points: int) -> dict[str, Any]:
    """The style for this many points: small dots that do not merge, rasterized if very many."""
    size = float(np.clip(12 * (300 / max(points, 1)) ** 0.6, 1, 12))
    return {"s": size, "linewidths": 0, "rasterized": points > 5000}


def _add_legend(ax: Any, entries: int) -> None:
    long = {"ncols": -(-entries // 12), "fontsize": "x-small"} if entries > 12 else {}
    # Looking for the emptiest corner takes seconds among very many points.
    is_crowded = sum(len(each.get_offsets()) for each in ax.collections) > 50_000
    place = "upper right" if is_crowded or ax.name == "3d" else "best"
    for handle in ax.legend(frameon=False, loc=place, **long).legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([110 if handle.get_label() == "chosen" else 16])


def _draw_thresholds(ax: Any, thresholds: Sequence[Sequence[float]]) -> None:
    """Draw each axis's thresholds as lines or, in 3-D, as the outlines of planes."""
    for axis, values in enumerate(thresholds):
        for value in values:
            label = (
                None
                if _THRESHOLDS_LABEL in ax.get_legend_handles_labels()[1]
                else _THRESHOLDS_LABEL
            )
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
    """Which columns (M,) need a logarithmic axis. A front that merely ends near 0 does not.

    A positive column needs one if its maximum exceeds 100 times its 10 % quantile, provided that in
    some such column it also exceeds 10 times the median.
    """
    if not len(f):
        return np.zeros(f.shape[1], bool)
    least, low, middle, most = np.quantile(f, [0, 0.1, 0.5, 1], axis=0)
    is_spread = (least > 0) & (100 * low < most)
    return is_spread & np.any(is_spread & (10 * middle < most))


def parallel_coordinates(result: Result | Any, ax: Any = None, *, chosen: int | None = None) -> Any:
    """Draw a line for each point, across an axis for each objective. Returns the axes.

    Args:
        result: a `Result`, or rows of objectives (N, M).
        ax: matplotlib's axes to draw on; new ones by default.
        chosen: the index of a row to mark.

    Example:
        >>> ax = mo.plot.parallel_coordinates(np.eye(4), chosen=0)
    """
    return _parallel(shown(result, chosen), ax, of_runs(result, label=None))


def _parallel(data: Shown, ax: Any, groups: Groups | None) -> Any:
    """Draw parallel coordinates, with each objective scaled to the same height."""
    f, names, choice = data.f, data.names, data.choice
    ax, positions = new_axes(ax), np.arange(len(names))
    ax.vlines(positions, 0, 1, color="black", linewidth=0.8)
    if len(f):
        threshold_rows = list(itertools.zip_longest(*data.thresholds, fillvalue=np.nan))
        every = np.vstack([f, *threshold_rows])
        low, high = np.nanmin(every, axis=0), np.nanmax(every, axis=0)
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
        if threshold_rows:
            heights = height(np.array(threshold_rows)).ravel()
            at = np.resize(positions, len(heights))
            ax.hlines(heights, at - 0.15, at + 0.15, label=_THRESHOLDS_LABEL, **THRESHOLD)
        if choice is not None:
            width = 3 / max(len(choice), 1) ** 0.3
            for line in ax.plot(positions, height(choice).T, color=CHOSEN, linewidth=width)[:1]:
                line.set_label("chosen")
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


def _lines(
    ax: Any, heights: np.ndarray, rows: np.ndarray, c: np.ndarray | None = None, **look: Any
) -> "Collection":
    """Like `ax.scatter`, with a line across the axes for each of the `rows`."""
    from matplotlib.collections import LineCollection

    corners: Any = np.stack(
        np.broadcast_arrays(np.arange(heights.shape[1]), heights[rows]), axis=-1
    )
    return ax.add_collection(LineCollection(corners, array=c, alpha=0.4, linewidth=0.8, **look))


def scatter_matrix(
    result: Result | Any, axes: Any = None, *, chosen: Any = None, label: Any = None
) -> Any:
    """Draw every pair of objectives, with histograms on the diagonal. Returns the axes (M, M).

    Args:
        result: a `Result`, or rows of objectives (N, M).
        axes: an array (M, M) of matplotlib's axes; new ones by default.
        chosen: the index of a row to mark.
        label: as in `front`, to give each run of a batch a colour.

    Example:
        >>> mo.plot.scatter_matrix(np.eye(3)).shape
        (3, 3)
    """
    _, f, names, thresholds, choice = shown(result, chosen)
    size, groups = len(names), None if label is None else of_runs(result, label)
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(
            size,
            size,
            figsize=(2 * size + (groups is not None), 1.9 * size),
            sharex="col",
            layout="constrained",
        )
    if np.shape(axes) != (size, size):
        raise ValueError(
            f"axes has shape {np.shape(axes)}: pass those of subplots({size}, {size})."
        )
    log, limits = spans_decades(f), thresholds or [[]] * size
    for (row, column), ax in np.ndenumerate(axes):
        ax.set_xscale("log" if log[column] else "linear")
        ax.set_yscale("log" if log[row] and row != column else "linear")
        if row == column:
            bins = np.geomspace(f[:, row].min(), f[:, row].max(), 16) if log[row] else 15
            ax.hist(f[:, row], bins=bins, color=TRUE)
            ax.set_yticks([])
        else:
            _draw_pair(
                ax, f[:, [column, row]], groups, axes if (row, column) == (0, size - 1) else None
            )
            if choice is not None:
                ax.scatter(choice[:, column], choice[:, row], **_CHOSEN_STYLE)
        ax.tick_params(labelleft=column == (row == 0))  # a row's panels have the same scale
        _draw_thresholds(ax, [limits[column], limits[row] * (row != column)])
        ax.set(xlabel=names[column] * (row == size - 1), ylabel=names[row] * (column == 0))
        tidy(ax)
    return axes


def _draw_pair(ax: Any, f: np.ndarray, groups: Groups | None, beside: np.ndarray | None) -> None:
    """Draw one panel of the scatter matrix.

    Only the panel that adds the legend or colour bar gets `beside`, the array of all axes.
    """
    dots = _dot_style(2 * len(f))
    if groups is None:
        ax.scatter(*f.T, color=FOUND, **dots)
        return
    groups.draw(beside, lambda rows, **look: ax.scatter(*f[rows].T, **look | dots))
    if beside is not None and groups.names:
        _add_legend(ax, len(groups.names))
