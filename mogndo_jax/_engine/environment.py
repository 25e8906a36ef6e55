"""All that decides, beside a program's own shapes, what machine code it becomes."""

import functools
import hashlib
import os
import platform
import re
import sys
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

_SETTINGS = (
    "jax_enable_x64",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_disable_most_optimizations",
    "jax_optimization_level",
    "jax_memory_fitting_level",
)


def _source_digest() -> str:
    total = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        total.update(path.read_bytes())
    return total.hexdigest()


# Taken at import: later, the files may no longer be the code that is running.
SOURCE = _source_digest()


def settings() -> tuple[Any, ...]:
    """JAX's settings in this thread, which may change between calls."""
    return tuple(getattr(jax.config, name, None) for name in _SETTINGS)


def description() -> str:
    devices = [(device.id, device.device_kind) for device in jax.local_devices()]
    client = jax.local_devices()[0].client
    libraries = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    compiler = client.platform, client.platform_version, os.environ.get("XLA_FLAGS", "")
    return repr((SOURCE, libraries, compiler, devices, processor()))


@functools.cache
def processor() -> str:
    """Its model and instruction sets. Code for another one may crash, or round differently."""
    try:
        text = Path("/proc/cpuinfo").read_text()
    except OSError:
        return repr(platform.uname())  # with the host's name, so that no other machine matches
    lines = re.findall(
        r"^(?:model|cpu family|flags|features|cpu part|isa|cpu\t).*", text, re.I | re.M
    )
    return repr((platform.machine(), platform.libc_ver(), sorted(set(lines))))
