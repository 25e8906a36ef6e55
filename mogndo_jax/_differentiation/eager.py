"""Call a derivative's large programs outside `jit`, so that a second call finds them compiled.

Under a plain `jax.grad`, JAX splits and prunes each `jit` helper, and remembers the parts in caches
of 2,048 entries. A model with a differential equation overflows those, and would be compiled again.
`linear_map` avoids that with a primitive of its own, which JAX does not look into.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.types import PyTree

Linear = Callable[[PyTree, list[Array]], list[Array]]  # linear in its second argument


def is_eager(*arguments: PyTree) -> bool:
    """Whether the arguments are concrete, and operations on them run at once."""
    return not is_traced(arguments, lax.add(0, 0))


def outside_transformation(*arguments: PyTree) -> contextlib.AbstractContextManager:
    """A context that leaves the caller's transformation, if `is_eager` holds for the arguments."""
    return jax.core.eval_context() if is_eager(*arguments) else contextlib.nullcontext()


def linear_map(
    function: Linear, fixed: PyTree, inputs: list[Array], shapes: list[Array]
) -> list[Array]:
    """`function(fixed, inputs)` with outputs of these shapes, as one primitive to transpose.

    `function` must be hashable. In reverse mode, an output that is not used costs nothing.
    """
    if not is_eager(fixed):
        return _forward(function, fixed, inputs)
    leaves, structure = jax.tree.flatten(fixed)
    outputs = tuple(jax.core.ShapedArray(shape.shape, shape.dtype) for shape in shapes)
    return _linear_map_p.bind(
        *leaves, *inputs, function=function, structure=structure, outputs=outputs
    )


@functools.partial(jax.jit, static_argnums=0)
def _forward(function: Linear, fixed: PyTree, inputs: list[Array]) -> list[Array]:
    # Without the checkpoint, reverse mode would prepare for outputs that turn out to be unused.
    return jax.checkpoint(functools.partial(function, fixed), prevent_cse=False)(inputs)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _backward(
    function: Linear,
    shapes: tuple[jax.ShapeDtypeStruct, ...],
    fixed: PyTree,
    cotangents: dict[int, Array],
) -> list[Array]:
    def weighted(inputs: list[Array]) -> dict[int, Array]:
        outputs = function(fixed, inputs)
        return {index: outputs[index] for index in cotangents}

    return jax.linear_transpose(weighted, list(shapes))(cotangents)[0]


def _evaluate(*arguments: Array, function: Linear, structure: Any, outputs: object) -> list[Array]:
    """The primitive's value. `arguments` are the leaves of `fixed`, and then the linear inputs."""
    fixed, inputs = arguments[: structure.num_leaves], arguments[structure.num_leaves :]
    return _forward(function, jax.tree.unflatten(structure, fixed), list(inputs))


def _transpose(
    cotangents: Any, *arguments: Any, function: Linear, structure: Any, **_: object
) -> list[Array | None]:
    fixed, inputs = arguments[: structure.num_leaves], arguments[structure.num_leaves :]
    kinds = [part.aval if ad.is_undefined_primal(part) else jax.typeof(part) for part in inputs]
    shapes = tuple(jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in kinds)
    given = {index: part for index, part in enumerate(cotangents) if type(part) is not ad.Zero}
    if not given:
        return [None] * len(arguments)
    slopes = _backward(function, shapes, jax.tree.unflatten(structure, fixed), given)
    pairs = zip(arguments, [None] * len(fixed) + slopes, strict=True)
    return [slope if ad.is_undefined_primal(part) else None for part, slope in pairs]


def _batch(
    arguments: Sequence[Array], axes: Sequence[int | None], **parameters: Any
) -> tuple[list[Array], list[int]]:
    outputs = jax.vmap(functools.partial(_evaluate, **parameters), tuple(axes))(*arguments)
    return outputs, [0] * len(outputs)


def _differentiate(
    arguments: Sequence[Array], tangents: Any, **parameters: Any
) -> tuple[list[Array], list[Array]]:
    count = parameters["structure"].num_leaves  # the fixed arguments are concrete
    changes = map(ad.instantiate_zeros, tangents[count:])
    step = functools.partial(_linear_map_p.bind, *arguments[:count], **parameters)
    return step(*arguments[count:]), step(*changes)


_linear_map_p = core.Primitive("linear_map")
_linear_map_p.multiple_results = True
_linear_map_p.def_impl(_evaluate)
_linear_map_p.def_abstract_eval(lambda *_, outputs, **__: list(outputs))
mlir.register_lowering(_linear_map_p, mlir.lower_fun(_evaluate))
ad.primitive_jvps[_linear_map_p] = _differentiate
ad.primitive_transposes[_linear_map_p] = _transpose
batching.primitive_batchers[_linear_map_p] = _batch
