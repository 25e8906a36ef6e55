"""Bring the checkpoints of earlier releases up to date."""

import re
from collections.abc import Container
from typing import Any

Arrays = dict[str, Any]

# Formats 1 and 2 stored the paths of Python's fields. These are the parts that had other names.
_OLD_NAMES = {
    "base": "own",
    "particles": "walkers",
    "scalarizer": "yardstick",
    "normalization": "frame",
    "epsilon": "tolerated",
    "equality_model": "model",
    "linear_model": "market",
}

# They also had another MOGNDO+. Its points, archive, counts and scales are kept. What its operators
# and strategies had learnt is not, and the subproblems are laid out anew in the next generation.
_MEMORY = r"state\.memory\.(base\.)*"
_ADDED = {
    1: re.compile(_MEMORY + r"(scalarizer\.normalization\.(curvature|slope)|reach)"),
    2: re.compile(_MEMORY + r"scalarizer\.normalization\.(curvature|slope)"),
}
_LEARNT = r"stage\.|subproblems|grid|credit\.|choices|restarts|seen"
_REPLACED = {
    1: re.compile(f"{_MEMORY}({_LEARNT}|equality_model|linear_model)"),
    2: re.compile(f"{_MEMORY}({_LEARNT})"),
}
# Particles that start from the user's points have another default rule.
_RULE = "state.memory.particles.optimizer_state"


def settings(header: dict[str, Any], algorithm: dict[str, Any]) -> dict[str, Any]:
    """The stored settings. Today's `algorithm` fills in those that formats 1 to 3 could not hold.

    They kept only numbers, and an inner algorithm's overwrote those of the same name.
    """
    stored = header["settings"]
    if header["version"] >= 4:
        return stored

    def was_kept(name: str, value: Any) -> bool:
        hidden = any(other.endswith(f".{name}") for other in algorithm)
        number = isinstance(value, int | float) and not isinstance(stored.get(name), str)
        return "." not in name and not hidden and (number or name == "algorithm")

    return stored | {name: value for name, value in algorithm.items() if not was_kept(name, value)}


def rename_queue(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """Format 2 had other names for the points that are out."""
    if "desk" not in header:
        return header, arrays
    old = header["desk"]
    queue = old | {"untold": old["news"], "suspects": old["strikes"]}
    return header | {"queue": queue}, {re.sub("^desk", "queue", k): v for k, v in arrays.items()}


def rename_state(header: dict[str, Any], arrays: Arrays, names: list[str]) -> Arrays:
    """The arrays, also under those of today's `names` that an earlier format spelled otherwise."""
    if header["version"] >= 3:
        return arrays
    found = {name: next((old for old in _spellings(name) if old in arrays), None) for name in names}
    return arrays | {name: arrays[old] for name, old in found.items() if old}


def _spellings(name: str) -> list[str]:
    """From all parts renamed to none, since a user's own memory keeps its names."""
    parts = name.split(".")
    old = [_OLD_NAMES.get(part, part) for part in parts]
    if "linear_model" in parts:
        old[-1] = old[-1].replace("multipliers", "prices")
    return [".".join(old[:end] + parts[end:]) for end in range(len(old), 0, -1)]


def fresh_parts(header: dict[str, Any], stored: Container[str], names: list[str]) -> list[str]:
    """Those of a state's leaves that take their first values in place of the stored ones."""
    if (version := header["version"]) >= 3:
        return []
    plus = header["settings"]["algorithm"] == "mogndo-plus"
    was_rprop = version == 1 and "state.memory.walkers.optimizer_state.signs" in stored
    return [
        name
        for name in names
        if _ADDED[version].match(name)
        or (plus and _REPLACED[version].match(name))
        or (was_rprop and name.startswith(_RULE) and name not in stored)
    ]
