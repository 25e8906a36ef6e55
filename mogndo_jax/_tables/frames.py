"""Data frames and Optuna's studies as tables. Their rows are numbered from 1."""

from typing import Any

from mogndo_jax._base.naming import tidy
from mogndo_jax._storage.writing import unescape_formula
from mogndo_jax._tables.table import Row, Table


def of_frame(frame: Any) -> Table:
    """Convert a pandas or polars data frame. A named index becomes a column."""
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.rows() if hasattr(frame, "rows") else frame.astype(object).to_numpy().tolist()
    return _table([unescape_formula(str(name)) for name in frame.columns], values)


def of_study(study: Any) -> Table:
    """Convert a study, with the column names of Optuna's own export."""
    metrics, records = study.metric_names or range(len(study.directions)), []
    for trial in study.get_trials(deepcopy=False):
        values = trial.values or [float("nan")] * len(metrics)
        record = {f"values_{name}": value for name, value in zip(metrics, values, strict=True)}
        record |= {f"params_{name}": value for name, value in trial.params.items()}
        record |= {f"system_attrs_constraints:{k}": v for k, v in trial.constraints.items()}
        records.append(record | {"state": trial.state.name})
    header = list(dict.fromkeys(name for record in records for name in record))
    return _table(header, [[record.get(name, "") for name in header] for record in records])


def _table(header: list[str], values: list[list[Any]]) -> Table:
    rows = [Row(line, list(map(_as_text, row)), list(row)) for line, row in enumerate(values, 1)]
    return Table(header, rows, [])


def _as_text(cell: object) -> str:
    """A cell as text, in which a float keeps all its digits."""
    if type(cell) is float:
        return str(cell) if cell == cell else "nan"  # most cells of a table with options are NaN
    return tidy(str(cell)).replace("<NA>", "")
