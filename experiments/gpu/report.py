"""The book as a page of tables."""

import collections
from typing import Any

from experiments.gpu import machine
from experiments.gpu.book import Book, Entry
from experiments.helpers.tables import table

_TABLES = {
    "sweep": "## Sweeps\n\nRuns x evaluations of ZDT1. EvoX makes one run at a time.",
    "population": "## One large population\n\nPoints x variables of DTLZ1.",
}


def page(book: Book) -> str:
    entries = book.entries()

    def of(*kinds: str) -> dict[str, Entry]:
        return {name: entry for name, entry in entries.items() if entry.kind in kinds}

    drivers = sorted({entry.driver for entry in entries.values()} | {book.machine["driver"]})
    parts = [
        f"# {book.machine['card']}, driver {' and '.join(drivers)}, JAX {book.machine['jax']}",
        ", ".join(f"{name} {version}" for name, version in machine.versions().items()),
    ]
    for name, entry in of("answer", "tests").items():
        parts += _section(name, entry)
    if tests := of("test"):
        parts += _tests(tests)
    for kind, heading in _TABLES.items():
        if rows := [{"": n, **e.values, "status": e.status} for n, e in of(kind).items()]:
            parts += [heading, _table(rows)]
    for name, entry in of("profile").items():
        parts += _section(name, entry)
    return "\n\n".join(parts) + "\n"


def _table(rows: list[dict[str, Any]]) -> str:
    header = list(dict.fromkeys(key for row in rows for key in row))
    header.sort(key=lambda key: key in ("status", "fault"))
    return table(header, [[row.get(key, "") for key in header] for row in rows])


def _section(name: str, entry: Entry) -> list[str]:
    lists = [value for value in entry.values.values() if isinstance(value, list)]
    plain = [pair for pair in entry.values.items() if not isinstance(pair[1], list)]
    return [f"## {name}: {entry.status}", *[table(["", ""], plain)] * bool(plain)] + [
        _table(rows) for rows in lists
    ]


def _tests(tests: dict[str, Entry]) -> list[str]:
    counts = collections.Counter(entry.values["outcome"] for entry in tests.values())
    others = [
        f"- `{name}` {entry.values['outcome']}: {entry.values['message']}"
        for name, entry in tests.items()
        if entry.values["outcome"] != "passed"
    ]
    total = ", ".join(f"{outcome}: {count}" for outcome, count in counts.items())
    return ["## All tests", total, *["\n".join(others)] * bool(others)]
