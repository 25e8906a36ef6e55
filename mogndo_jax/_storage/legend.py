"""The legend, by which a CSV file of ours says what each of its columns is.

The legend is the title of a last column, whose cells are empty. So the file stays one plain table,
and keeps its legend through pandas and spreadsheets. It refers to columns by name, so they may
be moved.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, unquote

from mogndo_jax._base.naming import numbered

LEGEND = re.compile(r"\[mogndo ([^\]\n]*)\]", re.IGNORECASE)
_NEEDS_ESCAPE = re.compile(r"[^\w.()/$+-]")  # includes every separator of cells


class Legend(NamedTuple):
    """The roles of a table's columns, by their names.

    Of the columns that the legend does not name, the first `variables` are variables and the others
    are side outputs.
    """

    variables: int
    objectives: tuple[str, ...]
    maximize: tuple[int, ...] = ()
    choices: tuple[str, ...] = ()  # the variables whose cells are labels
    constraints: tuple[str, ...] = ()
    equalities: tuple[str, ...] = ()
    tolerance: float | None = None  # of the equalities, unless it is the default one
    run: str | None = None
    seconds: str | None = None
    error: str | None = None

    def titles(self, header: Sequence[str]) -> list[str]:
        """The titles to append to the `header`: the legend, or none if default names say it all."""
        implied = ["run"] * (self.run is not None)
        for letter, count in zip("xfgh", self._counts(), strict=True):
            implied += numbered(letter, count)
        implied += ["seconds", "error"] * (self.error is not None)
        if list(header) == implied and not (self.maximize or self.choices or self.tolerance):
            return []
        pairs = (f"{key}={_escaped(str(value))}" for key, value in self._pairs())
        return [f"[mogndo {' '.join(pairs)}]"]

    @classmethod
    def of(cls, title: str) -> "Legend | None":
        """Parse a column's title. None if it is not a legend, or is damaged."""
        if not (found := LEGEND.fullmatch(title.strip())):
            return None
        parts = (part.partition("=") for part in found[1].split())
        pairs = [(key.lower(), unquote(value)) for key, _, value in parts]
        fields, senses = dict(pairs), [pair for pair in pairs if pair[0] in ("min", "max")]

        def names(letter: str, key: str) -> tuple[str, ...]:
            count = min(int(fields.get(key, 0)), 10**6)
            return tuple(fields.get(name, name) for name in numbered(letter, count))

        try:
            return cls(
                variables=int(fields["variables"]),
                objectives=tuple(name for _, name in senses),
                maximize=tuple(at for at, (sense, _) in enumerate(senses) if sense == "max"),
                choices=tuple(name for key, name in pairs if key == "choice"),
                constraints=names("g", "constraints"),
                equalities=names("h", "equalities"),
                tolerance=float(fields.get("tolerance", "0").replace(",", ".")) or None,
                **{key: fields.get(key) for key in ("run", "seconds", "error")},
            )
        except (KeyError, ValueError):
            return None

    def _counts(self) -> tuple[int, ...]:
        return self.variables, len(self.objectives), len(self.constraints), len(self.equalities)

    def _pairs(self) -> list[tuple[str, object]]:
        """The keys and values that the title lists as `key=value`."""
        pairs: list[tuple[str, object]] = [("run", self.run), ("variables", self.variables)]
        pairs += [("choice", name) for name in self.choices]
        for at, name in enumerate(self.objectives):
            pairs.append(("max" if at in self.maximize else "min", name))
        for letter, key in zip("gh", ("constraints", "equalities"), strict=True):
            # There may be thousands, so only names other than g1, h1 and so on are listed.
            names = getattr(self, key)
            usual = zip(numbered(letter, len(names)), names, strict=True)
            pairs += [(key, len(names) or None), *(pair for pair in usual if pair[0] != pair[1])]
        pairs += [("tolerance", self.tolerance), ("seconds", self.seconds), ("error", self.error)]
        return [(key, value) for key, value in pairs if value is not None]


def _escaped(text: str) -> str:
    return _NEEDS_ESCAPE.sub(lambda found: quote(found[0], safe=""), text)
