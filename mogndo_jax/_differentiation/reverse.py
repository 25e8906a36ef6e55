"""A computation with its traced derivative in reverse mode, the only mode that a model needs.

JAX calls a custom derivative rule only when it differentiates, so the identity of a `Computation`
does not cover its rules. Here both passes are traced at once, each as a computation of its own. A
program that holds them is found again exactly if the rules and their constants are the same too.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base import jaxprs
from mogndo_jax._base.linear import full_precision
from mogndo_jax._base.tracing import Computation, trace
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model.differentiable import explaining_derivative_errors
from mogndo_jax._model.problem import Problem
from mogndo_jax._search.box import StaticInts


class Reversible(NamedTuple):
    """A callable pytree that evaluates its `computation`. `jax.vjp` uses its two traced passes."""

    computation: Computation
    forward: Computation  # from the leaves of (inputs, computation) to the outputs and residuals
    backward: Computation  # from the residuals and the outputs' cotangents to the gradients
    varied: StaticInts  # indices of the leaves that the gradients are taken in

    @classmethod
    def of(cls, problem: Problem, computation: Computation, moving: Iterable[int]) -> "Reversible":
        """Trace both passes, for gradients in the first input and in the `moving` leaves.

        `moving` holds indices into the leaves of the `computation`.
        """
        inputs = computation.operations.inputs
        leaves, structure = jax.tree.flatten((inputs, computation.as_traced()))
        varied = StaticInts((0, *(len(jax.tree.leaves(inputs)) + index for index in moving)))
        pull_backs = []  # the static part of what `jax.vjp` returns

        def forward(leaves: list[AnyArray], _: None) -> tuple[PyTree, list[AnyArray]]:
            def call(*parts: AnyArray) -> PyTree:
                inputs, own = jax.tree.unflatten(structure, replaced(leaves, varied, parts))
                return own(inputs)

            outputs, pull_back = jax.vjp(call, *(leaves[index] for index in varied))
            pull_backs.append(jax.tree.structure(pull_back))
            return outputs, jax.tree.leaves(pull_back)

        def backward(pair: tuple[PyTree, list[AnyArray]], _: None) -> tuple[Array, ...]:
            return jax.tree.unflatten(pull_backs[0], pair[1])(pair[0])

        with explaining_derivative_errors(problem.name), full_precision():
            first = trace(forward, leaves, args=None, owner=problem.functions)
            second = trace(backward, first.operations.outputs, args=None, owner=problem.functions)
        return cls(computation, first, second, varied)

    def __call__(self, inputs: PyTree) -> PyTree:
        return _evaluate(inputs, self)

    @property
    def has_custom_vjp(self) -> bool:
        """Whether any part has a rule for reverse mode alone."""
        steps = (step for each in self[:3] for step in jaxprs.equations(each.operations.jaxpr))
        return any(step.primitive.name.startswith("custom_vjp") for step in steps)


def replaced(leaves: Sequence[Any], indices: Iterable[int], values: Iterable[Any]) -> list[Any]:
    """The leaves, with other values at some indices."""
    changed = dict(zip(indices, values, strict=True))
    return [changed.get(index, leaf) for index, leaf in enumerate(leaves)]


def directional_derivatives(slopes: Callable[[Array], PyTree], count: int, change: PyTree) -> Array:
    """The inner products (count,) of `change` with `slopes(0)`, `slopes(1)` and so on.

    This stands in for forward mode. It is linear in `change`, so JAX can reverse it without a
    derivative of `slopes`. In either direction, only one of the slopes is held at a time.
    """

    def one(index: Array) -> Array:
        terms = jax.tree.map(lambda slope, part: jnp.sum(slope * part), slopes(index), change)
        return jnp.asarray(sum(jax.tree.leaves(terms)), float)

    return lax.map(jax.checkpoint(one, prevent_cse=False), jnp.arange(count))


_call = jax.jit(Computation.__call__)  # so that a program's many calls are batched and lowered once


@jax.custom_vjp
def _evaluate(inputs: PyTree, model: Reversible) -> PyTree:
    return _call(model.computation, inputs)


def _forward(inputs: PyTree, model: Reversible) -> tuple[PyTree, PyTree]:
    outputs, residuals = _call(model.forward, jax.tree.leaves((inputs, model.computation)))
    return outputs, (residuals, inputs, model)


def _backward(kept: PyTree, cotangents: PyTree) -> tuple[PyTree, PyTree]:
    residuals, inputs, model = kept
    leaves, structure = jax.tree.flatten((inputs, model))
    slopes = _call(model.backward, (cotangents, residuals))
    return jax.tree.unflatten(structure, replaced([None] * len(leaves), model.varied, slopes))


_evaluate.defvjp(_forward, _backward)
