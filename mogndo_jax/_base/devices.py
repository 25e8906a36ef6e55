"""Which device our programs run on, and whether this process can use one at all."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax._src import xla_bridge

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.types import PyTree

_forked = False  # whether this process was forked from one in which JAX had started its threads


def _note_fork() -> None:
    global _forked
    _forked = bool(xla_bridge._backends)  # noqa: SLF001 (its accessor takes a lock)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_live_jax() -> None:
    """Raise an error in a forked process, where JAX would hang."""
    if _forked:
        raise RuntimeError(
            "This process was forked from one that had used JAX, whose threads do not survive a "
            "fork, so it would hang. Start processes with multiprocessing.get_context('spawn'), "
            "or make many runs with mo.run_batch."
        )


def default_device() -> jax.Device:
    """The device on which JAX would place a new array now."""
    return devices_in_use()[0]


def devices_in_use() -> list[jax.Device]:
    """The devices that share a batch: the user's default device, or all of the default platform."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def host_device() -> jax.Device:
    """The CPU, or the default device if JAX has no CPU backend."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS excludes the CPU
        return default_device()


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Compute in float64 on the CPU, as the search does for a function in ordinary Python."""
    require_live_jax()
    with jax.enable_x64(True), jax.default_device(host_device()), without_mesh():
        yield


def on_accelerator() -> bool:
    """Whether the default device is an accelerator, such as a GPU."""
    return default_device().platform != "cpu"


def without_mesh() -> contextlib.AbstractContextManager:
    """A context that suspends the caller's `jax.set_mesh`, since we shard our own programs."""
    return (
        contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    )


def unplaced(tree: PyTree) -> PyTree:
    """The same values, tied to no device or mesh, so that any of our programs can take them."""

    def is_placed(leaf: object) -> bool:
        if not isinstance(leaf, jax.Array) or is_traced(leaf):
            return False
        return leaf.committed or leaf.devices() != {default_device()}

    def free(leaf: Any) -> Any:
        if not is_placed(leaf):
            return leaf
        if jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            words: Any = np.asarray(jax.random.key_data(leaf))
            return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
        return np.asarray(leaf)

    try:
        leaves = jax.tree.leaves(tree)
    except (TypeError, ValueError):  # such as a dict whose keys cannot be sorted
        return tree
    # Rebuilding a tree would sort its dicts, and the order of declared variables matters.
    return jax.tree.map(free, tree) if any(map(is_placed, leaves)) else tree
