"""A study's figures: box plots, fronts and convergence curves."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mogndo_jax import metrics, plot
from mogndo_jax._reports.figures import blank_figure, draw_curve, look_of, tidy
from mogndo_jax._reports.lettering import plain
from mogndo_jax._storage.writing import file_name
from mogndo_jax.study._store import Study
from mogndo_jax.study._tables import Samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS_A_PAGE = 12
_VIEWS = ((25, 45), (20, -40))  # the elevation and azimuth of each 3-D view


def figures(study: Study, igd: Samples) -> dict[str, Callable[[], "Figure"]]:
    """Map each figure's file name, without a suffix, to a function that draws it."""
    drawings: dict[str, Callable[[], Figure]] = {}
    for page, first in enumerate(range(0, len(study.problems), _PANELS_A_PAGE), 1):
        problems = study.problems[first : first + _PANELS_A_PAGE]
        drawings[f"boxes_{page}"] = partial(_boxes, study, {name: igd[name] for name in problems})
        if study.result(problems[0], next(iter(igd[problems[0]]))).history is not None:
            drawings[f"convergence_{page}"] = partial(_convergence, study, problems)
    for problem in study.problems:
        drawings[f"fronts_{file_name(problem)}"] = partial(_fronts, study, problem, igd[problem])
    return drawings


def _panels(
    count: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple["Figure", list[Any]]:
    """A figure with `count` axes in a grid. `size` is each one's width and height in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = blank_figure(max(size[0] * columns, 5), size[1] * rows + 0.5)
    return figure, [figure.add_subplot(rows, columns, k + 1, **options) for k in range(count)]


def _look(study: Study, algorithm: str) -> dict[str, Any]:
    return look_of(study.algorithms.index(algorithm), lines=True)


def _boxes(study: Study, igd: Samples) -> "Figure":
    longest = max(map(len, study.algorithms))
    figure, axes = _panels(
        len(igd), columns=3, size=(3 + 0.06 * longest, 1 + 0.18 * len(study.algorithms))
    )
    for ax, (problem, row) in zip(axes, igd.items(), strict=True):
        finite = [values[np.isfinite(values)] for values in row.values()]
        drawn = ax.boxplot(
            finite,
            orientation="horizontal",
            patch_artist=True,
            widths=0.6,
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        for box, algorithm in zip(drawn["boxes"], row, strict=True):
            box.set(facecolor=_look(study, algorithm)["color"], alpha=0.6)
        ax.set(
            title=plain(problem),
            xlabel="IGD, in the objectives' units",
            yticklabels=list(map(plain, row)),
        )
        pooled = np.concatenate(finite)
        if pooled.size and pooled.min() > 0 and pooled.max() > 20 * pooled.min():
            ax.set_xscale("log")
        ax.invert_yaxis()
        tidy(ax)
    return figure


def _convergence(study: Study, problems: list[str]) -> "Figure":
    figure, axes = _panels(len(problems), columns=3, size=(3.8, 2.7))
    lines = {}
    for ax, problem in zip(axes, problems, strict=True):
        reference = study.reference(problem)
        for algorithm in (a for a in study.algorithms if (problem, a) in study and len(reference)):
            history = study.result(problem, algorithm).history
            assert history is not None
            values = metrics.igd(history.f, reference, history.mask)
            steps = history.evaluations.max(axis=0)
            draw_curve(ax, steps, values, algorithm, **_look(study, algorithm))
            lines[plain(algorithm)] = ax.lines[-1]
        ax.set(title=plain(problem), xlabel="evaluations", ylabel="IGD (median, quartiles)")
        ax.locator_params(axis="x", nbins=4)
    columns = max(1, int(8 * figure.get_figwidth() // (6 + max(map(len, study.algorithms)))))
    figure.legend(
        lines.values(), lines, loc="outside lower center", ncols=min(columns, 5), frameon=False
    )
    return figure


def _fronts(study: Study, problem: str, igd: dict[str, np.ndarray]) -> "Figure":
    """Draw each algorithm's run of median IGD. Three objectives are shown from two angles."""
    reference = study.reference(problem)
    three_d = reference.shape[1] == 3
    views = _VIEWS if three_d else (None,)
    shown = [(algorithm, view) for algorithm in igd for view in views]
    figure, axes = _panels(
        len(shown),
        columns=4 if three_d else 5,
        size=(3.2, 2.9) if three_d else (3, 2.6),
        projection="3d" if three_d else None,
    )
    for ax, (algorithm, view) in zip(axes, shown, strict=True):
        median = int(np.argsort(igd[algorithm])[len(igd[algorithm]) // 2])
        plot.front(study.result(problem, algorithm)[median], ax, reference=reference)
        if view:
            ax.view_init(*view)
            for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
                most = "nbins" if axis.get_scale() == "linear" else "numticks"
                axis.get_major_locator().set_params(**{most: 3})
        if ax.get_legend():
            ax.get_legend().remove()
        ax.set_title(plain(algorithm), fontsize="medium")
    kind = "true front" if study.has_true_front(problem) else "best of all runs"
    figure.suptitle(
        f"{plain(problem)}: median run" + f", {kind} in grey" * (reference.shape[1] <= 3)
    )
    return figure
