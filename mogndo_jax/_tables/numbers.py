"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_MISSING = re.compile(r"|[-+]?(nan|inf|infinity)|na|n/a|null|none|-|#[a-z/0]+[!?]?", re.IGNORECASE)
_UNGROUPED = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?", re.ASCII)
_OTHER = {".": ",", ",": "."}


def _spelling(decimal: str) -> re.Pattern:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[decimal]}' ]\d{{3}})+"
    return re.compile(rf"[-+]?(?:{grouped}|\d*)(?:[{decimal}]\d*)?(?:[eEdD][-+]?\d+)?", re.ASCII)


_SPELLINGS = {decimal: _spelling(decimal) for decimal in _OTHER}


def tidy(cell: str) -> str:
    return cell.translate(_TIDY).strip().removeprefix("'")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def option_reader(labels: Sequence[Any]) -> Callable[[str], float]:
    """A function from a cell to its label's index, or to NaN.

    A spreadsheet may have turned 2 into 2.0, or True into TRUE.
    """
    shown = [tidy(str(label)) for label in labels]
    indices = [
        {value: at for at, value in reversed([*enumerate(spellings)])}
        for spellings in (shown, map(str.lower, shown), labels)
    ]

    def read(cell: str) -> float:
        number = float(cell.replace(",", ".")) if _UNGROUPED.fullmatch(cell) else None
        pairs = zip((cell, cell.lower(), number), indices, strict=True)
        return next((among[value] for value, among in pairs if value in among), math.nan)

    return read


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
        raise ValueError(
            f"line {doubtful[0]}: {doubtful[1]!r} may have a decimal mark or a thousands "
            "separator. Say which with --decimal . or --decimal ,"
        )
    return "."


def to_float(cell: str, decimal: str, line: int) -> float:
    if is_missing(cell):
        raise ValueError(f"line {line}: {cell!r} is missing or not finite. Fill or remove the row.")
    if not is_number(cell):
        raise ValueError(
            f"line {line}: {cell[:40]!r} is not a number. Mend it, or start the line with #."
        )
    if not _SPELLINGS[decimal].fullmatch(cell):
        raise ValueError(
            f"line {line}: {cell[:40]!r} does not fit the decimal mark {decimal!r} of the rest. "
            "Use one mark throughout."
        )
    value = float(cell.translate(_PLAIN[decimal]))
    if not math.isfinite(value):
        raise ValueError(f"line {line}: {cell[:40]!r} is too large. Mend or remove the row.")
    return value


_PLAIN = {mark: str.maketrans(f"{mark}dD", ".ee", f"{other}' ") for mark, other in _OTHER.items()}
