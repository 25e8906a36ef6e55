"""Check what a hook returns, so that a mistake is named there and not deep inside a loop."""

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.types import PyTree


def conform(
    algorithm: object, hook: str, returned: PyTree, expected: dict[str, PyTree] | None = None
) -> PyTree:
    """Check the parts that `hook` returned against the `expected` ones, and cast them to match.

    With no `expected` parts, any pytree of arrays passes.
    """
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
            advice = " Give it that form in remember()." if name == "memory" else ""
            raise ValueError(
                f"{hook} returned {_outline(part)} for the {name}, which must be "
                f"{_outline(like)}.{advice}"
            )
        parts.append(jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), part, like))
    return parts


def _fits(tree: PyTree, like: PyTree) -> bool:
    structures = {jax.tree.structure(tree), jax.tree.structure(like)}
    return len(structures) == 1 and all(
        jnp.shape(new) == old.shape and _can_cast(jnp.result_type(new), old.dtype)
        for new, old in zip(jax.tree.leaves(tree), jax.tree.leaves(like), strict=True)
    )


def _can_cast(given: np.dtype, wanted: np.dtype) -> bool:
    return given == wanted or np.can_cast(given, wanted, "same_kind")


def _outline(tree: PyTree) -> str:
    """The pytree as text, with a dtype and shape in place of each leaf."""
    shapes = jax.tree.map(lambda leaf: f"{jnp.result_type(leaf)}{list(jnp.shape(leaf))}", tree)
    return repr(shapes).replace("'", "")
