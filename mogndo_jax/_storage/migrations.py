"""Bring the states in earlier releases' checkpoints up to date."""

import re
from collections.abc import Container
from typing import Any

# Version 2 has another MOGNDO+. Its points, archive, counts and scales are kept; what the old moves
# had learnt is not, and the slots are laid out anew in the next generation.
_MEMORY = r"state\.memory\.(own\.)?"  # gradients wrap an algorithm's memory in their own
_ADDED_IN_2 = re.compile(_MEMORY + r"(yardstick\.(ceiling|tailed)|reach)")
_REPLACED_IN_2 = re.compile(_MEMORY + r"(stage|slots|repertoire|attempts|seen|party|model|market)")
# Walkers that start from the user's points have another default rule.
_RULE = "state.memory.walkers.optimizer_state"


def fresh_parts(header: dict[str, Any], stored: Container[str], names: list[str]) -> list[str]:
    """Those of a state's leaves that take their first values in place of the stored ones."""
    if header["version"] >= 2:
        return []
    plus = header["settings"]["algorithm"] == "mogndo-plus"
    added = [name for name in names if _ADDED_IN_2.match(name)]
    replaced = [name for name in names if plus and _REPLACED_IN_2.match(name)]
    was_rprop = f"{_RULE}.signs" in stored
    return (
        added
        + replaced
        + [n for n in names if was_rprop and n.startswith(_RULE) and n not in stored]
    )
