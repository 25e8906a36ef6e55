"""Compiler options and control flow that make XLA run many small operations well on a CPU.

None of this changes a global setting, and the options never reach an accelerator.
"""

import contextvars
import functools
import logging
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import get_opaque_trace_state
from jax.typing import ArrayLike

from mogndo_jax._base.devices import default_device, require_live_jax, unplaced, without_mesh
from mogndo_jax._base.types import PyTree

Tree = TypeVar("Tree")
Output = TypeVar("Output")

# A generation is a few hundred operations of a microsecond or less. Handing those between threads
# costs more than it saves, so one run stays on one core, and a batch puts a run on each core.
_SLOW_PASSES = (
    "cpu-parallel-task-assigner",
    "tree_reduction_rewriter",  # it would store every matrix of pairs before summing it
    "cse_barrier_expander",  # it would drop the barriers of `materialize`
)
_CPU_OPTIONS: dict[str, Any] = {
    # In JAX 0.12, hoisting would make the whole run one slow kernel.
    "xla_disable_hlo_passes": ",".join((*_SLOW_PASSES, "small-while-loop-hoisting")),
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_parallel_codegen_split_count": 4,
    # XLA stops at 256. Leave small products to Eigen: without xla_cpu_multi_thread_eigen, XLA
    # writes its own, and at this width LLVM takes all memory for some shapes.
    "xla_cpu_prefer_vector_width": 512,
}
# Groups of options that shorten compiling. A group is used only if XLA accepts all of it. The
# second picks the older emitter of JAX 0.10, which has some slower kernels, and whose scatters need
# the hoisting of small loops.
_FAST_COMPILE_OPTIONS: tuple[dict[str, Any], ...] = (
    {"xla_backend_optimization_level": 1},
    {"xla_cpu_use_fusion_emitters": False, "xla_disable_hlo_passes": ",".join(_SLOW_PASSES)},
)

# Whether the current trace belongs to a CPU `program` whose options keep optimization barriers.
_in_program = contextvars.ContextVar("in_program", default=False)
_barrier = jax.jit(lax.optimization_barrier)


def materialize(tree: Tree) -> Tree:
    """The identity, but computed once and stored.

    XLA would otherwise fuse a value for each row into the loops that read it, and compute it
    again for every column or pair. That makes a generation seven times slower. The copies may
    also round differently, and then a value would not equal itself.
    """
    return lax.optimization_barrier(tree) if _in_program.get() else _materialize_anywhere(tree)


@jax.jit
def _materialize_anywhere(tree: Tree) -> Tree:
    """`materialize` in a user's `jit`, where JAX 0.10 drops barriers but does not fuse calls."""
    return lax.platform_dependent(
        tree,
        cpu=lambda tree: set_xla_metadata(_barrier(tree), inlineable="false"),
        default=lambda tree: tree,
    )


def reduced(value: Tree) -> Tree:
    """The identity, to wrap a sum or an extreme before it is combined with its own inputs.

    A GPU's compiler takes that pattern for a softmax, and spends minutes on its tiles.
    """
    return by_platform(lambda tree: tree, lax.optimization_barrier, value)


@jax.custom_batching.custom_vmap
def min_over_batch(value: jax.Array) -> jax.Array:
    """The identity, or under `vmap` the minimum over the batch, as one unbatched value.

    Use it for the length of a loop: if that differs between runs, each turn copies the whole state.
    """
    return value


@min_over_batch.def_vmap
def _least_over_the_axis(_: int, batched: list[bool], value: jax.Array) -> tuple[jax.Array, bool]:
    return min_over_batch(jnp.min(value, axis=0) if batched[0] else value), False


def with_default_promotion(function: Callable[..., Output]) -> Callable[..., Output]:
    """Decorate a function to allow rank and dtype promotion, which a user may have turned off."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Output:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return function(*arguments, **keywords)

    return call


def entry_point(function: Callable[..., Output]) -> Callable[..., Output]:
    """Decorate a public function that runs our programs.

    The call gets default promotion and, outside a transformation, ignores the caller's mesh and the
    devices on which the arguments were placed.
    """

    @with_default_promotion
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Output:
        require_live_jax()
        if under_transformation():
            return function(*arguments, **keywords)
        with without_mesh():
            free = {name: unplaced(value) for name, value in keywords.items()}
            return function(*map(unplaced, arguments), **free)

    return call


def unfused(function: Callable[..., Output]) -> Callable[..., Output]:
    """Keep XLA from fusing a function with its neighbours, so that it rounds alike anywhere."""

    def seal(tree: Tree) -> Tree:
        return lax.optimization_barrier(tree) if _in_program.get() else tree

    return functools.wraps(function)(lambda *arguments: seal(function(*seal(arguments))))


def one_kernel(function: Callable[[Tree], Output], tree: Tree) -> Output:
    """`function(tree)` as a single kernel on a CPU, for many small, independent copies.

    When more than eight kernels are ready at once, XLA wakes other threads to share them.
    """
    if not _in_program.get():
        return function(tree)
    with set_xla_metadata(inlineable="false", xla_cpu_small_call="true"):
        return jax.jit(function)(tree)


def by_platform(
    cpu: Callable[..., Output], accelerator: Callable[..., Output], *inputs: PyTree
) -> Any:
    """`cpu(*inputs)` on a CPU, and `accelerator(*inputs)` elsewhere.

    Outside a CPU `program`, both are traced, since the platform is known only at compile time.
    """
    if _in_program.get():
        return cpu(*inputs)
    return lax.platform_dependent(*inputs, cpu=cpu, default=accelerator)


def traced_once(function: Callable[..., Output]) -> Callable[..., Output]:
    """Wrap a function that both branches of `by_platform` call, so that it is traced only once."""
    return function if _in_program.get() else jax.jit(function)


def cond_in_place(condition: ArrayLike, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`change(tree)` if `condition` holds, else `tree`. A `lax.cond` would copy all its arrays."""
    return lax.while_loop(
        lambda pair: pair[0], lambda pair: (False, change(pair[1])), (condition, tree)
    )[1]


def when(condition: ArrayLike, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`change(tree)` if `condition` holds, else `tree`.

    A CPU branches. A GPU computes the change and selects, since a branch would wait for the host.
    """
    change = traced_once(change)
    return by_platform(
        lambda tree: cond_in_place(condition, change, tree),
        lambda tree: _either(condition, change(tree), tree),
        tree,
    )


def when_or_always(condition: ArrayLike, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`when`, for a change that is harmless if the condition fails. A GPU always applies it."""
    change = traced_once(change)
    return by_platform(lambda tree: cond_in_place(condition, change, tree), change, tree)


def repeat(
    unfinished: Callable[[Tree], ArrayLike],
    step: Callable[[jax.Array, Tree], Tree],
    tree: Tree,
    most: int,
    *,
    costly: bool = False,
) -> Tree:
    """Apply `step(turn, tree)` while `unfinished(tree)` holds, up to `most` times.

    A GPU computes all turns and discards the needless ones. If a turn costs more than a wait for
    the host, pass `costly=True`, and the GPU skips them instead.
    """
    step = traced_once(step)

    def as_needed(tree: Tree) -> Tree:
        return lax.while_loop(
            lambda pair: (pair[0] < most) & unfinished(pair[1]),
            lambda pair: (pair[0] + 1, step(*pair)),
            (jnp.int32(0), tree),
        )[1]

    def masked(tree: Tree, turn: Any) -> tuple[Tree, None]:
        if costly:
            return lax.cond(unfinished(tree), step, lambda _, old: old, turn, tree), None
        return _either(unfinished(tree), step(turn, tree), tree), None

    turns = np.arange(most, dtype=np.int32)
    return by_platform(as_needed, lambda tree: lax.scan(masked, tree, turns)[0], tree)


def _either(condition: ArrayLike, this: Tree, other: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, other)


def under_transformation() -> bool:
    """Whether we are inside jit, vmap, scan or the like, even if every argument is concrete."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return current != get_opaque_trace_state()


@functools.cache
def _cpu_options(fast_compile: bool) -> dict[str, Any]:
    """The compiler options for a CPU, without any that this version of XLA refuses."""
    if fast_compile:
        return functools.reduce(
            operator.or_,
            filter(_is_accepted, _FAST_COMPILE_OPTIONS),
            _cpu_options(fast_compile=False),
        )
    if _is_accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    accepted = {name: value for name, value in _CPU_OPTIONS.items() if _is_accepted({name: value})}
    logging.getLogger("mogndo_jax").warning(
        "JAX %s refuses our compiler options %s, so runs may be slower. Upgrade mogndo_jax, or "
        "install a version of JAX that its README lists.",
        jax.__version__,
        ", ".join(name for name in _CPU_OPTIONS if name not in accepted),
    )
    return accepted


def _is_accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def program(
    function: Callable[..., Any],
    fast_compile: bool = False,
    static: tuple[str, ...] = (),
    donated: tuple[int, ...] = (),
    **shardings: Any,
) -> Any:
    """`jax.jit` with our compiler options, which JAX allows only for top-level calls."""
    unoptimized = jax.config.values.get("jax_disable_most_optimizations", False)
    on_cpu = default_device().platform == "cpu"
    options = _cpu_options(fast_compile=fast_compile or unoptimized) if on_cpu else {}
    if unoptimized and on_cpu:  # our options would override the user's setting
        options = options | {"xla_backend_optimization_level": 0}

    @functools.wraps(function)
    def traced(*arguments: Any, **keywords: Any) -> Any:
        token = _in_program.set("xla_disable_hlo_passes" in options)  # barriers stay
        try:
            return function(*arguments, **keywords)
        finally:
            _in_program.reset(token)

    return jax.jit(
        traced,
        static_argnames=static,
        donate_argnums=donated,
        compiler_options=options or None,
        **shardings,
    )


def executable(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Compile a lowered `program`.

    XLA may hoist a very small loop into one kernel, which fails if the loop holds a barrier. The
    program is then compiled again without hoisting.
    """
    try:
        return lowered.compile()
    except jax.errors.JaxRuntimeError as error:
        if "opt-barrier" not in str(error):
            raise
    return lowered.compile({"xla_disable_hlo_passes": _CPU_OPTIONS["xla_disable_hlo_passes"]})


def compiled(
    function: Callable[..., Output],
    static: tuple[str, ...] = (),
    fast_compile: Callable[..., bool] = lambda *_, **__: False,
) -> Callable[..., Output]:
    """Wrap a function to run as a `program` if called directly, and as is under a transformation.

    `fast_compile` gets each call's arguments, and says whether to favour a short compile time.
    """
    program_for = functools.cache(
        lambda platform, fast: program(function, fast_compile=fast, static=static)
    )

    @with_default_promotion
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Output:
        if under_transformation():
            return function(*arguments, **keywords)
        chosen = program_for(default_device().platform, fast_compile(*arguments, **keywords))
        return chosen(*arguments, **keywords)

    return call
