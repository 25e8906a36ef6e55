"""Match what people have written to the names that we know: columns, and the labels of options."""

import re
from collections.abc import Callable, Sequence

_TIDY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'", "\ufeff": None}
)
# Patterns of the titles that unnamed columns usually get: "x" for variables, "f" for objectives.
USUAL_NAME = {
    "f": re.compile(r"(f|y|obj|objective|popobj)[ _]?\d+|values_.+", re.IGNORECASE),
    "x": re.compile(r"(x|var|variable|dec|popdec)[ _]?\d+|params_.+", re.IGNORECASE),
}
_OPTUNAS_PREFIX = {"x": "params_", "f": "values_"}


def tidy(text: str) -> str:
    """Undo what editors and spreadsheets add: typographic signs, padding and a leading quote."""
    return text.translate(_TIDY).strip().removeprefix("'")


def _spaced(text: str) -> str:
    return " ".join(tidy(text).split())


# Normalizations under which two texts are compared, from the strictest to the loosest.
SPELLINGS: tuple[Callable[[str], str], ...] = (str, _spaced, lambda text: _spaced(text).casefold())


def match(header: Sequence[str | None], names: Sequence[str], kind: str = "") -> list[int | None]:
    """The column of each name, or None. Exact matches win, and ambiguity raises a ValueError.

    A column that is None in the `header` is skipped. If `kind` is "x" or "f", a title may also
    have Optuna's prefix for that kind before the name.
    """
    places: list[int | None] = [None] * len(names)
    prefixes = ["", _OPTUNAS_PREFIX[kind]] if kind else [""]
    for prefix, spelling in ((p, s) for p in prefixes for s in SPELLINGS):
        if None not in places:
            break
        free, taken = dict[str, list[int]](), set(places)
        for column, title in enumerate(header):
            if title is not None and column not in taken:
                free.setdefault(spelling(title), []).append(column)
        claims: dict[int, str] = {}
        for at, name in enumerate(names):
            if places[at] is None and (found := free.get(spelling(prefix + name))):
                if len(found) > 1:
                    raise ValueError(f"it has two columns {name!r}. Rename or remove one.")
                if claims.setdefault(found[0], name) != name:
                    raise ValueError(
                        f"its column {header[found[0]]!r} may be {claims[found[0]]!r} or "
                        f"{name!r}. Give it one of those names exactly."
                    )
                places[at] = found[0]
    return places


def numbered_columns(header: Sequence[str | None], kind: str) -> dict[int, int]:
    """The columns that are called x1, var_2, values_0 or the like, by their numbers from 0.

    Only titles with one stem count: `kind` itself ("x" or "f") if it occurs, else the commonest.
    """
    families: dict[str, dict[int, int]] = {}
    for column, title in enumerate(header):
        name = tidy(title or "")
        if USUAL_NAME[kind].fullmatch(name) and (parts := re.fullmatch(r"(\D+)(\d+)", name)):
            family = families.setdefault(parts[1].lower(), {})
            if family.setdefault(int(parts[2]), column) != column:
                raise ValueError(f"it has two columns {name!r}. Rename or remove one.")
    own = families.get(kind) or max(families.values(), key=len, default={})
    return {number - (0 not in own): column for number, column in own.items()}


def numbered(letter: str, count: int) -> tuple[str, ...]:
    """Default names for columns, such as x1, x2, x3."""
    return tuple(f"{letter}{number}" for number in range(1, count + 1))


def unused_name(name: str, taken: Sequence[str] | set[str]) -> str:
    """`name`, with underscores appended until it differs from all that are `taken`."""
    while name in taken:
        name += "_"
    return name
