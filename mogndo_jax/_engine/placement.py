"""Send a batch's data to the devices that share its runs, each array once."""

from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mogndo_jax._base.devices import devices_in_use
from mogndo_jax._base.types import AnyArray, PyTree

RUNS = PartitionSpec("runs")


def mesh_of_runs() -> Mesh | None:
    """The mesh that shards runs over the devices in use; None for one device."""
    devices = devices_in_use()
    return Mesh(np.array(devices), tuple(RUNS)) if len(devices) > 1 else None


def shardings(varies: tuple[bool, ...]) -> dict[str, Any]:
    """The shardings of a batch's program, as keywords of `jax.jit`.

    Without them, XLA would choose its own for an array that the program overwrites.
    """
    if not varies or (mesh := mesh_of_runs()) is None:
        return {}
    inputs = tuple(NamedSharding(mesh, RUNS if own else PartitionSpec()) for own in varies)
    return {"in_shardings": inputs, "out_shardings": NamedSharding(mesh, RUNS)}


class Placement:
    """Puts each chunk's inputs on the devices. Arrays that all runs share are sent only once."""

    def __init__(self) -> None:
        self._mesh = mesh_of_runs()
        # Pairs of a host's array and its copy, by the former's id, which the pair keeps valid.
        self._common: dict[int, tuple[Any, Array]] = {}

    def __call__(self, inputs: PyTree, varies: PyTree, rows: np.ndarray) -> PyTree:
        """Place a chunk's inputs. Run i gets row `rows[i]` of each leaf that `varies` marks."""
        own: dict[int, tuple[Any, Array]] = {}

        def placed(leaf: AnyArray, differs: bool) -> Array:
            sent = own if differs else self._common
            if id(leaf) not in sent:
                sent[id(leaf)] = leaf, self._sharded(leaf, rows) if differs else self._put(leaf)
            return sent[id(leaf)][1]

        return jax.tree.map(placed, inputs, varies)

    def _put(self, leaf: AnyArray, axes: PartitionSpec = PartitionSpec()) -> Array:  # noqa: B008
        return jax.device_put(leaf, self._mesh and NamedSharding(self._mesh, axes))

    def _sharded(self, leaf: AnyArray, rows: np.ndarray) -> Array:
        """Shard a leaf by runs. A row that serves several runs is repeated on their device."""
        if len(leaf) == len(rows):
            return self._put(leaf, RUNS)
        if self._mesh is None:
            return jax.device_put(leaf)[rows]
        shares = zip(np.split(rows, self._mesh.size), self._mesh.devices, strict=True)
        parts = [jax.device_put(leaf[own[0] : own[-1] + 1], to)[own - own[0]] for own, to in shares]
        shape, sharding = (len(rows), *leaf.shape[1:]), NamedSharding(self._mesh, RUNS)
        return jax.make_array_from_single_device_arrays(shape, sharding, parts)
