"""The first rows of a search: the user's starting points, known points, and random ones."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.random import Stream, fold
from mogndo_jax._base.types import AnyArray
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._search.box import Box
from mogndo_jax._search.request import Response
from mogndo_jax._search.state import Purpose
from mogndo_jax._search.wall import Wall


class Starts(NamedTuple):
    """The user's starting points, as rows of the box.

    The arrays fill C whole generations, and at least one, so that the same program starts a search
    with or without starting points.
    """

    x: AnyArray  # (C N, D) the rows to evaluate first
    mask: Any  # (C N,) which rows are given; the others are drawn at random
    # All of the user's points (K, D) and their mask, with or without values. Only an algorithm
    # with the trait `reads_guides` gets them.
    guides: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, warm: WarmStart, wall: Wall, rows: int, with_guides: bool) -> "Starts":
        assert wall.coding is not None
        numpy: ModuleType = jnp if is_traced(warm) else np
        dtype, first = wall.signs.dtype, warm.to_evaluate
        given = 0 if first.x is None else len(first.x)
        spare = max(1, math.ceil(given / rows)) * rows - given
        x, mask = np.zeros((spare, wall.coding.columns), dtype), np.zeros(spare, bool)
        if given:
            x = numpy.concatenate([wall.encode(numpy.asarray(first.x, dtype)), x])
            mask = numpy.concatenate([first.mask, mask])
        if not with_guides or warm.x is None:
            return cls(x, mask)
        return cls(x, mask, (wall.encode(numpy.asarray(warm.x, dtype)), warm.mask))


def first_generations(draw: Stream, box: Box, starts: Starts, rows: int) -> Array:
    """The first C generations (C, N, D): the starting points, topped up at random by Eq. 9."""
    anywhere = box.place(draw.uniform(*starts.x.shape))
    x = jnp.where(starts.mask[:, None], box.repair(jnp.asarray(starts.x, float)), anywhere)
    return x.reshape(-1, rows, x.shape[1])


def generation_without_values(
    key: Array, box: Box, starts: Starts, rows: int, number: Array
) -> Array:
    """The rows (N, D) of generation `number`, for use before a state exists.

    The first generations hold the starting points, and all later ones are random.
    """
    planned = first_generations(Stream(key, Purpose.START), box, starts, rows)
    anywhere = box.place(Stream(fold(key, number)).uniform(*planned.shape[1:]))
    return jnp.where(number < len(planned), planned[number], anywhere)


def in_generations(
    x: AnyArray, values: Evaluation, mask: AnyArray, wall: Wall, rows: int
) -> tuple[Array, Response]:
    """Arrange designs (K, D) and their values as B generations (B, N, ...) for `steps.absorb`.

    The rows outside the `mask`, and those that fill up the last generation, count as missing.
    """
    if (given := values.f.shape[1]) != len(wall.signs):
        raise ValueError(f"initial has {given} objectives, but the problem has {len(wall.signs)}.")
    numpy: ModuleType = jnp if is_traced(x, values, mask, wall) else np
    at = np.arange(math.ceil(len(x) / rows) * rows)
    missing, at = (at >= len(x)) | ~numpy.asarray(mask)[at % len(x)], at % len(x)
    with np.errstate(over="ignore"):  # a value beyond the float type counts as failed
        x, *parts = (numpy.asarray(part, wall.signs.dtype)[at] for part in (x, *values))
    seen = (numpy.where(missing[:, None], np.nan, part) for part in wall.seen(Evaluation(*parts)))
    flat = wall.encode(x), Response(Evaluation(*seen), missing=missing)
    return jax.tree.map(lambda a: a.reshape(len(at) // rows, rows, *a.shape[1:]), flat)
