"""Check what a hook returns, so that a mistake is named there and not deep inside a loop."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def conform(
    algorithm: Any, hook: str, returned: Any, expected: dict[str, Any] | None = None
) -> Any:
    """The parts that `hook` returned, in the `expected` parts' types; any arrays, if None."""
    hook = f"{type(algorithm).__name__}.{hook}"
    for leaf in jax.tree.leaves(returned):
        if not isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float):
            raise ValueError(f"{hook} returned a {type(leaf).__name__}: return only arrays.")
    if expected is None:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), returned)
    if type(returned) not in (tuple, list) or len(returned) != len(expected):
        raise ValueError(
            f"{hook} returned {_outline(returned)}: return the pair ({', '.join(expected)}). "
            "Without a memory, the second is None."
        )
    parts = []
    for part, (name, like) in zip(returned, expected.items(), strict=True):
        if not _fits(part, like):
            advice = " Give it that form in remember()." * (name == "memory")
            raise ValueError(
                f"{hook} returned {_outline(part)} for the {name}, which must be "
                f"{_outline(like)}.{advice}"
            )
        parts.append(jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), part, like))
    return parts


def _fits(tree: Any, like: Any) -> bool:
    structures = {jax.tree.structure(tree), jax.tree.structure(like)}
    return len(structures) == 1 and all(
        jnp.shape(new) == old.shape and _keeps_its_values(jnp.result_type(new), old.dtype)
        for new, old in zip(jax.tree.leaves(tree), jax.tree.leaves(like), strict=True)
    )


def _keeps_its_values(given: Any, wanted: Any) -> bool:
    return given == wanted or np.can_cast(given, wanted, "same_kind")


def _outline(tree: Any) -> str:
    shapes = jax.tree.map(lambda leaf: f"{jnp.result_type(leaf)}{list(jnp.shape(leaf))}", tree)
    return repr(shapes).replace("'", "")
