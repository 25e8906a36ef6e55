"""The points that a search evaluates before it has any values to go by."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream, fold
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._solver.state import Purpose, Space


def first_generations(draw: Stream, space: Space, warm: WarmStart, rows: int) -> Array:
    """(C, N, D): the user's starting points, topped up to whole generations by Eq. 9."""
    warm = warm.to_evaluate
    given = 0 if warm.x is None else len(warm.x)
    generations = max(1, math.ceil(given / rows))
    x = space.place(draw.uniform(generations * rows, len(space.lower)))
    if given:
        own = space.repair(space.encode(jnp.asarray(warm.x, float)))
        x = x.at[:given].set(jnp.where(warm.mask[:, None], own, x[:given]))
    return x.reshape(generations, rows, -1)


def blind_generation(key: Any, space: Space, warm: WarmStart, rows: int, number: Array) -> Array:
    """(N, D) in the user's units: one of the first generations, and after those a random one."""
    space = jax.tree.map(lambda value: jnp.asarray(value, float), space)
    planned = first_generations(Stream(key, Purpose.START), space, warm, rows)
    anywhere = space.place(Stream(fold(key, number)).uniform(*planned.shape[1:]))
    return space.decode(jnp.where(number < len(planned), planned[number], anywhere))
