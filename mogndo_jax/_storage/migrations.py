"""Bring the states in earlier releases' checkpoints up to date."""

import re
from typing import Any

# Version 2 has another MOGNDO+. Its points, archive, counts and scales are kept; what the old moves
# had learnt is not, and the slots are laid out anew in the next generation.
_MEMORY = r"state\.memory\.(own\.)?"  # gradients wrap an algorithm's memory in their own
_ADDED_IN_2 = re.compile(_MEMORY + r"(yardstick\.ceiling|reach)")
_REPLACED_IN_2 = re.compile(_MEMORY + r"(stage|slots|repertoire|attempts|seen|party|model|market)")


def fresh_parts(header: dict[str, Any], names: list[str]) -> list[str]:
    """Those of a state's leaves that take their first values in place of the stored ones."""
    if header["version"] >= 2:
        return []
    plus = header["settings"]["algorithm"] == "mogndo-plus"
    return [
        name for name in names if _ADDED_IN_2.match(name) or (plus and _REPLACED_IN_2.match(name))
    ]
