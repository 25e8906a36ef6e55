"""Build the explorer's chart. Column k is the field `ck`, so no user's name becomes code."""

import html
from typing import Any

import altair as alt
import numpy as np
from altair.utils.schemapi import debug_mode

from mogndo_jax._reports.designs import DesignColumn, Designs
from mogndo_jax._reports.figures import COLOURS, FOUND, THRESHOLD
from mogndo_jax.plot import _page
from mogndo_jax.plot._fronts import spans_decades

_MAX_HISTOGRAMS = 8  # histograms of variables, and as many of side outputs
_BINS = 24
_MAX_LABELS = 30  # distinct texts in a column that gets a histogram
_UNSELECTED_COLOUR = "#D0D0D0"
_LARGEST = 1e280  # so that an axis with its margins has a finite length
# Vega's event stream of a drag: with "!" filled in, without the Shift key, and else with it.
_DRAG = "[pointerdown[{}event.shiftKey], window:pointerup] > window:pointermove!"
_SHAPES = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross"]
Numbered = tuple[int, DesignColumn]  # a column with its index


class Explorer(alt.VConcatChart):
    """A chart that a notebook shows as the whole page, since the chart alone has no table."""

    def _repr_mimebundle_(self, *_: object, **__: object) -> dict[str, str]:
        source = html.escape(_page.page(self))
        return {"text/html": f'<iframe srcdoc="{source}" width="100%" height="950"></iframe>'}


@debug_mode(False)  # checking each part against the schema would take seconds
def chart(designs: Designs) -> Explorer:
    """Scatter plots of the objectives, and a histogram of each other column. Each has a brush."""
    numbered = list(enumerate(designs.columns))
    objectives = [each for each in numbered if each[1].role == "objective"]
    others, notes = _histogram_columns(numbered)
    pairs = _pairs(objectives)
    plain = {"on": _DRAG.format("!"), "translate": _DRAG.format("!"), "zoom": False}
    brushes = [alt.selection_interval(f"brush{k}", **plain) for k in range(len(pairs))]
    brushes += [alt.selection_interval(f"range{k}", encodings=["x"]) for k, _ in others]
    # The page sets `typed` to a mask of the rows that lie within the typed limits.
    chosen = {
        "and": [*({"param": each.name} for each in brushes), "!typed || typed[datum.row - 1]"]
    }
    # The page shows the columns' names in place of their fields.
    hover = [alt.Tooltip(f"c{k}:N") for k, _ in objectives + others]
    look, size = _colour_encoding(others), 380 if len(pairs) == 1 else 250
    scatters = [
        _scatter(pair, brush, chosen, look, hover).properties(width=1.25 * size, height=size)
        for pair, brush in zip(pairs, brushes, strict=False)
    ]
    bars = [
        _histogram(each, brush, chosen).properties(width=200, height=70)
        for each, brush in zip(others, brushes[len(pairs) :], strict=True)
    ]
    fields = [f"c{k}" for k, _ in numbered]
    rows = zip(*(column.values for column in designs.columns), strict=True)
    grids = [alt.concat(*views, columns=n) for views, n in ((scatters, 3), (bars, 4)) if views]
    whole = alt.vconcat(*grids, data=alt.NamedData("designs"))
    whole = whole.transform_window(row="row_number()").add_params(alt.param("typed", value=False))
    names = {field: column.name for field, column in zip(fields, designs.columns, strict=True)}
    explorer = Explorer(
        vconcat=whole.vconcat,
        data=whole.data,
        params=whole.params,
        transform=whole.transform,
        config={"aria": False, "view": {"stroke": _UNSELECTED_COLOUR}, "axis": {"grid": False}},
        usermeta={
            "title": designs.title,
            "names": names,
            "notes": notes,
            "brushes": [each.name for each in brushes],
        },
    )
    explorer.datasets = {"designs": [dict(zip(fields, row, strict=True)) for row in rows]}
    return explorer


def _histogram_columns(numbered: list[Numbered]) -> tuple[list[Numbered], list[str]]:
    """The columns that get a histogram, and a note on those that do not."""
    shown, notes = [each for each in numbered if each[1].role == "run"], []
    for role in ("variable", "side output"):
        own = [each for each in numbered if each[1].role == role]
        fit = [each for each in own if _can_be_drawn(each[1])][:_MAX_HISTOGRAMS]
        shown += fit
        if len(fit) < len(own):
            notes.append(
                f"The first {len(fit)} of {len(own)} {role}s are drawn. The table has all."
            )
    return shown, notes


def _can_be_drawn(column: DesignColumn) -> bool:
    kinds = set(column.values) - {None}
    return bool(kinds) and not (column.is_text and len(kinds) > _MAX_LABELS)


def _pairs(objectives: list[Numbered]) -> list[tuple[Numbered, Numbered]]:
    """The pairs of objectives to plot: all of them appear, in few enough views to stay smooth."""
    if len(objectives) == 3:
        return [(objectives[a], objectives[b]) for a, b in ((0, 1), (0, 2), (1, 2))]
    return [
        (objectives[k], objectives[(k + 1) % len(objectives)]) for k in range(0, len(objectives), 2)
    ]


def _colour_encoding(others: list[Numbered]) -> dict[str, Any]:
    """Colour and shape the points by the run or, with one run, by the first column of text."""
    for k, column in others:
        if column.is_text and len(labels := _labels(column)) <= len(COLOURS) * len(_SHAPES):
            shapes = [shape for shape in _SHAPES for _ in COLOURS]
            return {
                channel: kind(
                    f"c{k}:N",
                    legend=alt.Legend(title=column.name, symbolLimit=0),
                    scale=alt.Scale(domain=labels, range=looks[: len(labels)]),
                )
                for channel, kind, looks in (
                    ("color", alt.Color, COLOURS * len(_SHAPES)),
                    ("shape", alt.Shape, shapes),
                )
            }
    return {"color": alt.value(FOUND)}


def _labels(column: DesignColumn) -> list[str]:
    return [label for label in dict.fromkeys(column.values) if label is not None]


def _extent(column: DesignColumn) -> tuple[float, float, bool]:
    """A column's range with a margin, and whether it needs a logarithmic axis."""
    values = np.array([value for value in column.values if value is not None], float)
    shown = np.clip([*values, *column.thresholds], -_LARGEST, _LARGEST)
    log = bool(spans_decades(shown[: len(values), None])[0] and shown.min() > 0)
    low, high = np.log([shown.min(), shown.max()]) if log else (shown.min(), shown.max())
    margin = 0.03 * (high - low) or 0.03 * abs(low) or 1
    ends = np.array([low - margin, high + margin])
    low, high = np.exp(ends) if log else ends
    return float(low), float(high), log


def _axis(column: DesignColumn) -> dict[str, Any]:
    low, high, log = _extent(column)
    scale = alt.Scale(type="log" if log else "linear", domain=[low, high], nice=False, zero=False)
    axis = alt.Axis(
        title=column.name, format=".5~g", tickCount=5, labelOverlap=True, labelSeparation=6
    )
    return {"type": "quantitative", "scale": scale, "axis": axis}


def _scatter(
    pair: tuple[Numbered, Numbered],
    brush: alt.Parameter,
    chosen: dict[str, Any],
    look: dict[str, Any],
    hover: list[alt.Tooltip],
) -> alt.LayerChart:
    """A scatter plot of two objectives: the `chosen` points in colour over all others in grey."""
    (across, first), (up, second) = pair
    points = (
        alt.Chart()
        .mark_point(size=36, opacity=1, filled=True, clip=True)
        .encode(
            x=alt.X(f"c{across}", **_axis(first)), y=alt.Y(f"c{up}", **_axis(second)), tooltip=hover
        )
    )
    zoom = alt.selection_interval(f"zoom{across}_{up}", bind="scales", translate=_DRAG.format(""))
    behind = points.encode(color=alt.value(_UNSELECTED_COLOUR)).add_params(brush, zoom)
    rule = (
        alt.Chart()
        .transform_sample(1)
        .mark_rule(color=str(THRESHOLD["color"]), strokeDash=[5, 3], clip=True)
    )
    rules = [rule.encode(x=alt.datum(value)) for value in first.thresholds]
    rules += [rule.encode(y=alt.datum(value)) for value in second.thresholds]
    return alt.layer(behind, points.transform_filter(chosen).encode(**look), *rules)


def _histogram(numbered: Numbered, brush: alt.Parameter, chosen: dict[str, Any]) -> alt.LayerChart:
    """A histogram of one column: the `chosen` rows in colour over all rows in grey."""
    (k, column), count = numbered, alt.Y("count():Q", axis=None)

    def bars(rows: alt.Chart, colour: str) -> alt.Chart:
        rows = rows.transform_filter(f"isValid(datum.c{k})").encode(
            y=count, color=alt.value(colour)
        )
        if column.is_text:
            axis = alt.Axis(title=column.name, labelLimit=80, labelOverlap=True, labelAngle=0)
            scale = alt.Scale(domain=_labels(column))
            return rows.mark_bar().encode(x=alt.X(f"c{k}:N", scale=scale, axis=axis))
        rows = rows.transform_calculate(**_bin_edges(k, column)).mark_rect()
        return rows.encode(x=alt.X(f"low{k}", **_axis(column)), x2=f"high{k}", y2=alt.datum(0))

    # The same filter comes first in every view, so that Vega computes it only once.
    behind, ahead = (
        bars(alt.Chart(), _UNSELECTED_COLOUR),
        bars(alt.Chart().transform_filter(chosen), FOUND),
    )
    if column.is_text:
        return behind.add_params(brush) + ahead
    # The brush lies on the values themselves, so that it can separate two within one bar.
    ruler = alt.Chart().transform_sample(1).mark_point(opacity=0).add_params(brush)
    return ruler.encode(x=alt.X(f"c{k}", **_axis(column))) + behind + ahead


def _bin_edges(k: int, column: DesignColumn) -> dict[str, str]:
    """Vega expressions for the left and right edges of the bar that holds a row's value."""
    low, high, log = _extent(column)
    low, high = np.log([low, high]).tolist() if log else (low, high)
    width, there, back = (high - low) / _BINS, "log" * log, "exp" * log
    number = f"floor(({there}(datum.c{k}) - ({low!r})) / {width!r})"
    edges = (f"{back}({low!r} + {width!r} * ({number} + {part}))" for part in (0.05, 0.95))
    return dict(zip((f"low{k}", f"high{k}"), edges, strict=True))
