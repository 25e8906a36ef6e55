"""The rules by which a walker turns a gradient into a step in the unit cube."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

_FIRST_SIZE, _SIZES = 0.02, (2e-6, 0.12)
_GROWTH, _SHRINKAGE = 1.3, 0.5


class Descent(NamedTuple):
    """An optax transformation, and the share of its steps that is left at the end of a run."""

    optimizer: Any
    last_pace: float = 0.02

    def pace(self, progress: Array) -> Array:
        return self.last_pace + (1 - self.last_pace) * (1 + jnp.cos(jnp.pi * progress)) / 2


class _Resilience(NamedTuple):
    signs: Array
    sizes: Array


@functools.cache  # a new object would recompile
def rprop() -> Descent:
    """A step size for each coordinate, which grows while its slope keeps its sign (Riedmiller).

    `optax.rprop` applies each step one call late, which a walker's few steps cannot afford.
    """
    import optax

    def init(x: Any) -> _Resilience:
        return _Resilience(jnp.zeros_like(x), jnp.full_like(x, _FIRST_SIZE))

    def update(gradient: Any, old: Any, params: Any = None) -> tuple[Array, _Resilience]:
        signs = jnp.sign(gradient)
        agreement = signs * old.signs
        factor = jnp.where(agreement > 0, _GROWTH, jnp.where(agreement < 0, _SHRINKAGE, 1))
        sizes = jnp.clip(old.sizes * factor, *_SIZES)
        return -signs * sizes, _Resilience(signs, sizes)

    return Descent(optax.GradientTransformation(init, update), last_pace=0.3)


@functools.cache
def adam() -> Descent:
    import optax

    return Descent(optax.adam(0.02, b1=0.8, b2=0.95))


def given(gradient: Any) -> Descent:
    if not all(callable(getattr(gradient, name, None)) for name in ("init", "update")):
        raise ValueError(
            f"gradient={gradient!r} must be True or an optax transformation, such as "
            "optax.adam(0.01)."
        )
    return Descent(gradient)
