"""Turn a compiled program into an entry of the cache on disk, and back."""

import contextlib
import copyreg
import math
import pickle

import jax
from jax._src import config
from jax.experimental import serialize_executable
from jax.experimental.layout import Layout

from mogndo_jax._base.devices import default_device
from mogndo_jax._base.types import PyTree
from mogndo_jax._storage import cache

# JAX compares this marker by identity, but pickles it as a new object. A loaded program's outputs
# would then have types that equal no other array's.
copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


def store(name: str, outputs: PyTree, executable: jax.stages.Compiled) -> None:
    """Write an executable and the shapes of its `outputs`, if both can be serialized."""
    shapes, structure = jax.tree.flatten(outputs)
    shardings = jax.tree.leaves(executable.output_shardings)
    devices = sorted({device.id for each in shardings for device in each.device_set})
    plain = [(shape.shape, shape.dtype, shape.weak_type) for shape in shapes]
    with contextlib.suppress(Exception):  # not every backend or type can be stored
        serialized = serialize_executable.serialize(executable)
        cache.write(name, pickle.dumps((structure, plain, devices, serialized)))


def load(name: str) -> tuple[PyTree, jax.stages.Compiled] | None:
    """A stored program's output shapes and executable; None if it is missing or unreadable."""
    if (content := cache.read(name)) is None:
        return None
    with contextlib.suppress(Exception):  # whatever the reason, compiling mends it
        structure, plain, numbers, (code, inputs, outputs) = pickle.loads(content)
        if b"lapack_" in content:  # JAX binds those routines only when it first lowers one
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))
        client = default_device().client
        devices = [device for device in client.local_devices() if device.id in numbers]
        shapes = [jax.ShapeDtypeStruct(*kind, weak_type=is_weak) for *kind, is_weak in plain]
        return jax.tree.unflatten(structure, shapes), serialize_executable.deserialize_and_load(
            code, inputs, outputs, client, execution_devices=devices
        )
    return None


def outside_jaxs_cache() -> contextlib.AbstractContextManager:
    """A context in which what this thread compiles stays out of JAX's own cache on disk.

    A program that JAX takes from that cache loses its machine code when we store it.
    """
    return config.persistent_cache_min_compile_time_secs(math.inf)
