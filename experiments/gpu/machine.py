"""Name the card, the driver and the packages. JAX is asked in a process of its own."""

import json
import os
import platform
import shutil
import subprocess
import sys
from importlib import metadata

from experiments.gpu.runner import ROOT

# PyTorch, and the processes of the tests, need some of the GPU's memory too.
SHARING = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
_PACKAGES = "jaxlib", "numpy", "scipy", "optax", "matplotlib", "moocore", "torch", "evox"
_ASK_JAX = """
import json, jax
print(json.dumps([jax.default_backend(), jax.devices()[0].device_kind, jax.__version__]))
"""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe() -> dict[str, str]:
    """What stands beside each figure."""
    command, variables = [sys.executable, "-c", _ASK_JAX], os.environ | SHARING
    printed = subprocess.check_output(command, cwd=ROOT, env=variables, text=True, timeout=120)
    backend, card, version = json.loads(printed.splitlines()[-1])
    if backend == "cpu":
        card = f"no GPU ({cores()} {platform.machine()} cores)"
    driver = _driver()
    if backend == "cpu" and driver != "none" and os.environ.get("JAX_PLATFORMS") != "cpu":
        sys.exit(
            f"There is a GPU with driver {driver}, but JAX {version} does not find it. Install "
            "JAX's CUDA build, or set JAX_PLATFORMS=cpu to measure the CPU."
        )
    return {"card": card, "driver": driver, "jax": version}


def versions() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "absent"
    return found


def _driver() -> str:
    if not shutil.which("nvidia-smi"):
        return "none"
    command = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    return "none" if done.returncode else done.stdout.partition("\n")[0].strip()
