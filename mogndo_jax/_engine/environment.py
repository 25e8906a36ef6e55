"""Everything besides a program's arguments that decides what machine code it becomes."""

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from mogndo_jax._base.devices import default_device

# The settings of JAX that change what is compiled or how it runs. A `with` block can set the local
# ones for one thread.
_LOCAL = (
    "enable_x64",
    "default_device",
    "default_matmul_precision",
    "default_prng_impl",
    "threefry_partitionable",
    "numpy_rank_promotion",
    "numpy_dtype_promotion",
    "debug_nans",
    "debug_infs",
)
_GLOBAL = "disable_most_optimizations", "optimization_level", "memory_fitting_level"


def _source_digest() -> str:
    total = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        total.update(path.read_bytes())
    return total.hexdigest()


# A hash of this package's code. It is taken at import, since the files may be edited afterwards.
SOURCE = _source_digest()


def settings() -> tuple[Any, ...]:
    """JAX's settings in this thread, which may change between calls."""
    values = jax.config.values  # some are flags, which are no attributes of the config
    return tuple(values.get(f"jax_{name}") for name in _LOCAL + _GLOBAL)


def portable() -> dict[str, Any]:
    """The `settings` that a function's values depend on, by name, to send to another process."""
    return {n: v for n, v in zip(_LOCAL, settings(), strict=False) if n != "default_device"}


@contextlib.contextmanager
def using(values: tuple[Any, ...] | dict[str, Any]) -> Iterator[None]:
    """A context with another thread's `settings`, or with another process's `portable` ones."""
    named = values if isinstance(values, dict) else dict(zip(_LOCAL, values, strict=False))
    with contextlib.ExitStack() as stack:
        for name, value in named.items():
            if value != getattr(jax.config, f"jax_{name}", None):
                stack.enter_context(getattr(jax, name)(value))
        yield


def description() -> str:
    """The code, libraries, compiler and hardware, as text for the key of a program on disk."""
    client = default_device().client
    devices = [(device.id, device.device_kind) for device in client.local_devices()]
    libraries = sys.version, jax.__version__, jaxlib.__version__, np.__version__, _other_versions()
    compiler = client.platform, client.platform_version, os.environ.get("XLA_FLAGS", "")
    return repr((SOURCE, libraries, compiler, devices, processor()))


@functools.cache
def _other_versions() -> tuple[str, ...]:
    """The versions of lazily imported libraries that add operations or constants to programs."""
    return tuple(map(metadata.version, ("optax", "scipy", "moocore")))


@functools.cache
def processor() -> str:
    """The CPU's model and instruction sets. Code for another may crash, or round differently."""
    try:
        text = Path("/proc/cpuinfo").read_text()
    except OSError:
        return repr(platform.uname())  # with the host's name, so that no other machine matches
    lines = re.findall(
        r"^(?:model|cpu family|flags|features|cpu part|isa|cpu\t).*", text, re.I | re.M
    )
    return repr((platform.machine(), platform.libc_ver(), sorted(set(lines))))
