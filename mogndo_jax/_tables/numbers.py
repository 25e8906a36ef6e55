"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable, Sequence

from mogndo_jax._tables.table import AmbiguousTableError

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_MISSING = re.compile(r"|[-+]?(nan|inf|infinity)|na|n/a|null|none|-|#[a-z/0]+[!?]?", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}


def _spelling(decimal: str) -> re.Pattern:
    """The pattern of a number with this decimal mark, and perhaps thousands separators."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[decimal]}' ]\d{{3}})+"
    return re.compile(rf"[-+]?(?:{grouped}|\d*)(?:[{decimal}]\d*)?(?:[eEdD][-+]?\d+)?", re.ASCII)


_SPELLINGS = {decimal: _spelling(decimal) for decimal in _OTHER_MARK}


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def holds_labels(column: Sequence[str]) -> bool:
    """Whether most filled cells are not numbers. A column of numbers may have a few typos."""
    cells = [cell for cell in column if not is_missing(cell)]
    return 2 * sum(map(is_number, cells)) < len(cells)


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark that the cells, given with their line numbers, show.

    The first cell that only one mark can explain decides. 1,234 alone decides nothing.
    """
    doubtful = None
    for line, cell in cells:
        if is_number(cell):
            fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
            if len(fitting) == 1:
                return fitting[0]
            # Semicolons suggest a country where 1.234 may be above a thousand.
            if doubtful is None and ("," in cell or ("." in cell and delimiter == ";")):
                doubtful = line, cell
    if doubtful:
        line, cell = doubtful
        mark = "," if "," in cell else "."
        raise AmbiguousTableError(
            f"line {line}: {cell!r} may have a decimal mark or a thousands separator.",
            "--decimal . or --decimal ,",
            f"read_csv(path, decimal={mark!r}) or read_csv(path, thousands={mark!r})",
        )
    return "."


def to_float(cell: str, decimal: str, line: int) -> float:
    if not (is_number(cell) and _SPELLINGS[decimal].fullmatch(cell)):
        raise ValueError(
            f"line {line}: {cell[:40]!r} does not fit the decimal mark {decimal!r} of the rest. "
            "Use one mark throughout."
        )
    value = float(cell.translate(_TO_PYTHON[decimal]))
    if not math.isfinite(value):
        raise ValueError(f"line {line}: {cell[:40]!r} is too large. Mend or remove the row.")
    return value


_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD", ".ee", f"{other}' ") for mark, other in _OTHER_MARK.items()
}
