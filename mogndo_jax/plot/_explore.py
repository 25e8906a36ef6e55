"""`explore`: linked views of a front, for a notebook or as one HTML file."""

import os
from collections.abc import Mapping
from typing import Any

from mogndo_jax._base.checks import is_traced
from mogndo_jax._model.result import Result, runs_in
from mogndo_jax._reports.designs import Designs, thresholds_of
from mogndo_jax._storage.writing import write_text


def explore(result: Any, path: str | os.PathLike | None = None) -> Any:
    """Explore a front in linked views: drag across one, and the others and a table follow.

    The scatter plots zoom, and limits can be typed above the table. An objective that spans many
    decades gets a logarithmic axis. The explorer needs the extra `[explore]`.

    Args:
        result: a `Result` with 2 to 10 objectives. To compare runs, pass a batch, a list of
            results, or a dict from labels to results. There may be 20,000 points in all.
        path: if given, one HTML file is written there, which needs no network.

    Returns:
        An Altair chart. A notebook shows it with its table.

    Example:
        >>> import mogndo_jax as mo
        >>> result = mo.run(mo.problems.get("srn"), 0, algorithm="mogndo", evaluations=1000)
        >>> chart = explore(result, "front.html")
    """
    designs = result if isinstance(result, Designs) else _designs_of(_runs(result))
    try:
        from mogndo_jax.plot import _linked, _page
    except ImportError as error:
        raise ImportError(
            f'The explorer needs {error.name}. Install the extra with `pip install ".[explore]"` '
            "in a clone of mogndo_jax, or run `pip install altair vl-convert-python`."
        ) from error
    chart = _linked.chart(designs)
    if path is not None:
        write_text(path, _page.page(chart))
    return chart


def _designs_of(runs: Mapping[str, Result]) -> Designs:
    first = next(iter(runs.values()))
    if any(run.objective_names != first.objective_names for run in runs.values()):
        raise ValueError("These results have different objectives: explore each by itself.")
    variables = dict.fromkeys(name for run in runs.values() for name in run.variable_names)
    tables = {label: run.rows() for label, run in runs.items()}
    thresholds = thresholds_of(*runs.values())
    return Designs.of(first.problem, tables, first.objective_names, list(variables), thresholds)


def _runs(given: object) -> dict[str, Result]:
    """Flatten a result, a batch, a list or a dict into single runs under their labels."""
    if isinstance(given, Result) and not is_traced(given):
        if given.mask.ndim == 1:
            return {given.algorithm: given}
        given = {str(number): run for number, run in enumerate(runs_in(given))}
    if not isinstance(given, Mapping | list | tuple) or not given:
        raise ValueError("explore takes a Result, a list of them, or a dict from labels to them.")
    runs = {}
    for label, part in given.items() if isinstance(given, Mapping) else enumerate(given):
        for name, run in (inner := _runs(part)).items():
            named = isinstance(given, Mapping) and len(inner) == 1
            runs[str(label) if named else f"{label}: {name}"] = run
    return runs
