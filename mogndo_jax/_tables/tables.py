"""Read sets of points as other tools save them. What is ambiguous is refused, with its line."""

import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mogndo_jax._model.result import Result
from mogndo_jax._tables import cells, numbers, text

_MOST_MEGABYTES = 50
_INDEX_NAME = re.compile(
    r"|#|index|idx|id|no\.?|nr\.?|row|point|solution|unnamed: 0", re.IGNORECASE
)
_USUAL_NAME = {
    "f": re.compile(r"(f|y|obj|objective|popobj)[ _]?\d+", re.IGNORECASE),
    "x": re.compile(r"(x|var|variable|dec|popdec)[ _]?\d+", re.IGNORECASE),
}


@dataclass(frozen=True)
class Hints:
    """What the user says where a file cannot: columns by name or by number from 1, and so on."""

    columns: Sequence[str] = ()
    decimal: str | None = None
    header: bool | None = None


def read_sets(
    path: str | os.PathLike, kind: str, names: Sequence[str] | None, hints: Hints
) -> list[np.ndarray]:
    """The objectives (`kind` "f") or variables ("x") in a file, one array for each run in it.

    `names` are those of the expected columns, if they are known.
    """
    if Path(path).suffix == ".npz":
        result = Result.load(path)
        runs = (result[i] if i else result for i in np.ndindex(result.mask.shape[:-1]))
        sets = [run.front()[kind == "f"] for run in runs]
    else:
        data = text.read_bytes(path, _MOST_MEGABYTES)
        content = _binary_as_text(data, path) or text.decode(data, path)
        try:
            sets = _parse(content, kind, names, hints)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    if names and sets[0].shape[1] != len(names):
        raise ValueError(
            f"{path} has {sets[0].shape[1]} columns of values, but {len(names)} are needed. Put "
            "one point on each line, and choose among more columns with --columns."
        )
    return sets


def _binary_as_text(data: bytes, path: str | os.PathLike) -> str | None:
    """The one matrix in a .npy or .mat file; None for other files."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive: save the sheet as CSV.")
    if not data.startswith((b"\x93NUMPY", b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        return None
    from scipy.io import loadmat

    try:
        file = io.BytesIO(data)
        found = loadmat(file).values() if data.startswith(b"MATLAB") else [np.load(file)]
        (matrix,) = (a for a in found if np.ndim(a) == 2 and a.dtype.kind in "fiu" and a.size > 1)
    except Exception:
        raise ValueError(
            f"{path} does not hold exactly one plain matrix. Export the points, in MATLAB with "
            "writematrix(Population.objs, 'front.csv')."
        ) from None
    return "\n".join(",".join(map(repr, row)) for row in matrix.astype(float).tolist())


def _parse(content: str, kind: str, names: Sequence[str] | None, hints: Hints) -> list[np.ndarray]:
    header, rows, delimiter = table = cells.split(content, hints.header)
    chosen = _choose_columns(table, kind, names, hints.columns)
    decimal = hints.decimal or numbers.decimal_mark(
        ((line, row[k]) for line, row in rows for k in chosen), delimiter
    )
    values = np.array(
        [[numbers.to_float(row[k], decimal, line) for k in chosen] for line, row in rows]
    )
    if not header or "run" not in header or header.index("run") in chosen:
        return [values]
    runs = np.array([row.cells[header.index("run")] for row in rows])
    return [values[runs == run] for run in dict.fromkeys(runs)]


def _choose_columns(
    table: cells.Cells, kind: str, names: Sequence[str] | None, wanted: Sequence[str]
) -> list[int]:
    everything = list(range(len(table.rows[0].cells)))
    header = [name.lower() for name in table.header or ()]
    if wanted:
        return [_find(column.strip(), header, len(everything)) for column in wanted]
    if names and all(name.lower() in header for name in names):
        return [header.index(name.lower()) for name in names]
    usual = [k for k, name in enumerate(header) if _USUAL_NAME[kind].fullmatch(name)]
    if len(usual) == len(names) if names else len(usual) > 1:
        return usual
    numeric = [k for k in everything if not _holds_labels(table, k)]
    is_index = len(numeric) > 1 and _is_index(table, numeric, len(names) if names else None)
    return numeric[is_index:]


def _holds_labels(table: cells.Cells, column: int) -> bool:
    return not any(re.match(r"[-+(]?[.,]?\d", row.cells[column]) for row in table.rows)


def _find(column: str, header: list[str], width: int) -> int:
    if column.lower() in header:
        return header.index(column.lower())
    if column.isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    raise ValueError(
        f"it has no column {column!r}. Use a number from 1 to {width}, or one of {header}."
    )


def _is_index(table: cells.Cells, columns: list[int], expected: int | None) -> bool:
    """Whether the first of `columns` numbers the rows."""
    first, width = [row.cells[columns[0]] for row in table.rows], len(columns)
    if not all(re.fullmatch(r"\d+([.,]0*(e\+\d+)?|\.\d+e\+\d+)?", cell) for cell in first):
        return False
    values = [float(cell.replace(",", ".")) for cell in first]
    if table.header and _INDEX_NAME.fullmatch(table.header[columns[0]]):
        return True
    counting = values[0] in (0, 1) and all(v == values[0] + i for i, v in enumerate(values))
    if counting and expected is None and width > 2 and not table.header:
        raise ValueError(
            f"line {table.rows[0].line}: the first column counts the rows, so it may be an index "
            "or an objective. Add a header, with the name 'index' for an index."
        )
    return counting and expected == width - 1
