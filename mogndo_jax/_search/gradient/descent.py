"""The rules by which a particle turns a gradient into a step in the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.tracing import trace
from mogndo_jax._base.types import PyTree

# Rprop's step sizes, as shares of the unit cube, and the factors by which they change.
_FIRST_SIZE, _SIZE_RANGE = 0.02, (2e-6, 0.12)
_GROWTH, _SHRINKAGE = 1.3, 0.5


@dataclass(frozen=True)
class Descent:
    """An update rule for one particle. Rules of equal `identity` share compiled programs."""

    identity: str  # a name, or a hash of the traced rule
    init: Callable[[Array], PyTree] = field(compare=False, repr=False)
    # From the gradient, the rule's state, the particle and its loss, to a step and the next state.
    update: Callable[[Array, PyTree, Array, Array], tuple[Array, PyTree]] = field(
        compare=False, repr=False
    )
    last_pace: float = 0.02  # the factor on the steps at the end of a run

    def pace(self, progress: Array) -> Array:
        """The factor on each step, which falls along a cosine from 1 to `last_pace`."""
        return self.last_pace + (1 - self.last_pace) * (1 + jnp.cos(jnp.pi * progress)) / 2


class _Resilience(NamedTuple):
    """Rprop's state: the last gradient's signs, and a step size for each coordinate."""

    signs: Array
    sizes: Array


def rprop() -> Descent:
    """Rprop (Riedmiller): each coordinate's step grows while its slope keeps its sign.

    `optax.rprop` applies each step one call late, which a particle's few steps cannot afford.
    """

    def init(x: Array) -> _Resilience:
        return _Resilience(jnp.zeros_like(x), jnp.full_like(x, _FIRST_SIZE))

    def update(gradient: Array, old: _Resilience, *unused: Array) -> tuple[Array, _Resilience]:
        signs = jnp.sign(gradient)
        agreement = signs * old.signs
        factor = jnp.where(agreement > 0, _GROWTH, jnp.where(agreement < 0, _SHRINKAGE, 1))
        sizes = jnp.clip(old.sizes * factor, *_SIZE_RANGE)
        return -signs * sizes, _Resilience(signs, sizes)

    return Descent("rprop", init, update, last_pace=0.3)


def adam(variables: int, rate: float, b1: float, b2: float) -> Descent:
    import optax

    return given(optax.adam(rate, b1, b2), variables)


def given(rule: Any, variables: int) -> Descent:
    """Wrap an optax transformation. It is traced here, and identified by a hash of its jaxprs."""
    import optax

    if not all(callable(getattr(rule, name, None)) for name in ("init", "update")):
        raise ValueError(
            f"gradient={rule!r} must be True or an optax transformation, such as optax.adam(0.01)."
        )

    def update(gradient: Array, state: PyTree, unit: Array, value: Array) -> tuple[Array, PyTree]:
        def model(point: Array) -> Array:
            """A quadratic model for line searches, so that they spend no evaluations."""
            offset = point - unit
            curvature = 5 * jnp.linalg.norm(gradient)
            return value + jnp.sum(gradient * offset) + curvature * jnp.sum(offset**2)

        extras = {"value": value, "grad": gradient, "value_fn": model}
        return optax.with_extra_args_support(rule).update(gradient, state, unit, **extras)

    unit, value = (jax.ShapeDtypeStruct(s, jnp.result_type(float)) for s in ((variables,), ()))
    owner = rule.init, rule.update
    try:
        first = trace(lambda unit, _: rule.init(unit), unit, args=None, owner=owner)
        inputs = unit, first.operations.outputs, unit, value
        step = trace(lambda inputs, _: update(*inputs), inputs, args=None, owner=owner)
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            "This optax rule needs more than a point, its loss and its gradient, which is all that "
            f"a particle has ({str(error).splitlines()[0]}). Use another, such as optax.adam(0.01)."
        ) from error
    return Descent(first.digest() + step.digest(), first.__call__, lambda *inputs: step(inputs))
