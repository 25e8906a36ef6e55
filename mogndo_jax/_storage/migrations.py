"""Bring the checkpoints of earlier releases up to date."""

import re
from collections.abc import Container
from typing import Any

Arrays = dict[str, Any]

# Formats 1 and 2 stored the paths of Python's fields. These are the parts that had other names.
_OLD_NAMES = {
    "base": "own",
    "particles": "particles",
    "subproblems": "slots",
    "scalarizer": "yardstick",
    "scalarizer.normalization": "frame",
    "scalarizer.epsilon": "tolerated",
    "stage.searching": "lined",
    "stage.one_coordinate": "alone",
    "stage.unscaled": "surveying",
    "credit.replaced": "left_behind",
    "choices": "attempts",
    "choices.operator": "move",
    "restarts": "party",
    "restarts.strategies": "scouts",
    "restarts.last_success": "last_win",
    "strategies.turns": "walks",
    "equality_model": "model",
    "linear_model": "market",
    "linear_model.multipliers": "prices",
}

# Format 1 had another MOGNDO+. Its points, archive, counts and scales are kept. What its operators
# had learnt is not, and the subproblems are laid out anew in the next generation.
_MEMORY = r"state\.memory\.(base\.)*"
_ADDED_IN_2 = re.compile(_MEMORY + r"(scalarizer\.(ceiling|tailed)|reach)")
_REPLACED_IN_2 = re.compile(
    _MEMORY + r"(stage|subproblems|credit\.|choices|seen|restarts|equality_model|linear_model)"
)
# Particles that start from the user's points have another default rule.
_RULE = "state.memory.particles.optimizer_state"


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
    parts = name.replace(".credit.", ".repertoire.").split(".")
    paths = [".".join(pair) for pair in zip(["", *name.split(".")], name.split("."), strict=False)]
    old = [_OLD_NAMES.get(a, _OLD_NAMES.get(b, b)) for a, b in zip(paths, parts, strict=True)]
    return [".".join(old[:end] + name.split(".")[end:]) for end in range(len(old), 0, -1)]


def fresh_parts(header: dict[str, Any], stored: Container[str], names: list[str]) -> list[str]:
    """Those of a state's leaves that take their first values in place of the stored ones."""
    if header["version"] >= 2:
        return []
    plus = header["settings"]["algorithm"] == "mogndo-plus"
    was_rprop = "state.memory.particles.optimizer_state.signs" in stored
    return [
        name
        for name in names
        if _ADDED_IN_2.match(name)
        or (plus and _REPLACED_IN_2.match(name))
        or (was_rprop and name.startswith(_RULE) and name not in stored)
    ]
