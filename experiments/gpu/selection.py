"""Read `tests.toml`, the list of the tests that are worth a GPU's time."""

import functools
import tomllib
from pathlib import Path

_GROUPS = {"device": ("device", "rounding"), "cpu": ("cpu",)}


@functools.cache
def groups() -> dict[str, str]:
    """The group of each line."""
    listed = tomllib.loads(Path(__file__).with_name("tests.toml").read_text("utf-8"))
    return {line: group for group, lines in listed.items() for line in lines}


def lines_for(place: str) -> list[str]:
    return [line for line, group in groups().items() if group in _GROUPS[place]]


def line_of(test: str) -> str | None:
    """The longest line that names this test, its function or its file."""
    names = test, test.partition("[")[0], test.partition("::")[0]
    return next((name for name in names if name in groups()), None)
