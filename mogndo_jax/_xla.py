"""What XLA needs to be told to run many small operations well on a CPU.

None of this changes a global setting, and none of it reaches a program for an accelerator.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import get_opaque_trace_state

Tree = TypeVar("Tree")

# A generation is a hundred operations of a microsecond each. Handing those between threads costs
# more than it saves, so one run stays on one core, and a batch puts a run on each core.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}

_barrier = jax.jit(lax.optimization_barrier)


def _opaque(tree: Tree) -> Tree:
    # JAX 0.10 drops barriers before it fuses, but does not fuse across a call.
    return set_xla_metadata(_barrier(tree), inlineable="false")


@jax.jit
def once(tree: Tree) -> Tree:
    """The identity, but computed once and stored.

    XLA would otherwise fuse a value for each row into the loops that read it, and compute it
    again for every column or pair. That makes a generation seven times slower.
    """
    return lax.platform_dependent(tree, cpu=_opaque, default=lambda tree: tree)


def under_transformation() -> bool:
    """Whether we are inside jit, vmap, scan or the like, even if every argument is concrete."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return current != get_opaque_trace_state()


@functools.cache
def _supported_options() -> dict[str, str] | None:
    """The options are no stable interface: an XLA that refuses them runs without."""
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: None).lower().compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_OPTIONS


def program(function: Callable[..., Any], *static: str) -> Callable[[], Any]:
    """`jax.jit` with the options above, for top-level calls; built on first use."""
    return functools.cache(
        lambda: jax.jit(function, static_argnames=static, compiler_options=_supported_options())
    )
