"""Send a batch's data to the devices that share its runs, each array once."""

from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mogndo_jax._base.devices import devices_in_use

RUNS = PartitionSpec("runs")


def mesh_of_runs() -> Mesh | None:
    """None for one device."""
    devices = devices_in_use()
    return Mesh(np.array(devices), tuple(RUNS)) if len(devices) > 1 else None


def shardings(varies: tuple[bool, ...]) -> dict[str, Any]:
    """For `jax.jit` of a batch. XLA would choose its own for an array that a program overwrites."""
    if not varies or (mesh := mesh_of_runs()) is None:
        return {}
    inputs = tuple(NamedSharding(mesh, RUNS if own else PartitionSpec()) for own in varies)
    return {"in_shardings": inputs, "out_shardings": NamedSharding(mesh, RUNS)}


class Placement:
    """It serves all the chunks of a batch, and keeps what their runs have in common."""

    def __init__(self) -> None:
        self._mesh = mesh_of_runs()
        self._common: dict[int, tuple[Any, Any]] = {}  # by the id of the host's array, with it

    def __call__(self, inputs: Any, varies: Any, rows: np.ndarray) -> Any:
        """A chunk's inputs. Of those that `varies` marks, run i gets row `rows[i]`."""
        own: dict[int, tuple[Any, Any]] = {}

        def placed(leaf: Any, differs: bool) -> Any:
            sent = own if differs else self._common
            if id(leaf) not in sent:
                sent[id(leaf)] = leaf, self._shared_out(leaf, rows) if differs else self._put(leaf)
            return sent[id(leaf)][1]

        return jax.tree.map(placed, inputs, varies)

    def _put(self, leaf: Any, axes: PartitionSpec = PartitionSpec()) -> Any:  # noqa: B008
        return jax.device_put(leaf, self._mesh and NamedSharding(self._mesh, axes))

    def _shared_out(self, leaf: Any, rows: np.ndarray) -> Any:
        """A row that serves several runs is repeated on their device."""
        if len(leaf) == len(rows):
            return self._put(leaf, RUNS)
        if self._mesh is None:
            return jax.device_put(leaf)[rows]
        shares = zip(np.split(rows, self._mesh.size), self._mesh.devices, strict=True)
        parts = [jax.device_put(leaf[own[0] : own[-1] + 1], to)[own - own[0]] for own, to in shares]
        shape, sharding = (len(rows), *leaf.shape[1:]), NamedSharding(self._mesh, RUNS)
        return jax.make_array_from_single_device_arrays(shape, sharding, parts)
