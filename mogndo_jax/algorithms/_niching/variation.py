"""Niching's trials: the default's operators among near neighbours, and three that reach further."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.neighbours import several_nearest
from mogndo_jax._pareto.pairs import count, roulette
from mogndo_jax._pareto.points import Points, take
from mogndo_jax._search.box import Box
from mogndo_jax.algorithms._niching.selection import coordinates
from mogndo_jax.algorithms._plus import operators
from mogndo_jax.algorithms._plus.operators import Credit, Operator

_SHARES = {
    Operator.EXPLOIT: 3,
    Operator.PARABOLA: 3,
    Operator.EXPLORE: 0.5,
    Operator.DIFFERENCE: 2,
    Operator.JUMP: 2,
    Operator.RESET: 2,
}
_DIFFERENTIAL, _CROSSOVER, _GAUSSIAN = 3, 2, 2  # their shares beside those
_PARENTS = 0.1, 0.5  # the share of the survivors that has offspring, at the start and at the end
_NEIGHBOURS, _STRANGERS = 6, 0.15  # partners are among so many, but for this share of the trials
_STRIDE, _SCATTER = 0.7, 0.05  # of a differential step, and the widest of a Gaussian one


def offspring(draw: Stream, survivors: Points, size: int, progress: Array, space: Box) -> Array:
    """Trials (size, D). The survivors are in the order of `selection.thinned`."""
    alive = jnp.maximum(count(survivors.mask), 1)
    share = _PARENTS[0] * (_PARENTS[1] / _PARENTS[0]) ** progress
    fertile = jnp.clip((alive * share).astype(jnp.int32), _NEIGHBOURS + 2, alive)
    parents = draw.integers(fertile, size)
    partners = _partners(draw, parents, survivors, space) % alive
    x, a, b = (take(survivors.x, rows) for rows in (parents, *partners))

    shares = jnp.array([*_SHARES.values(), _DIFFERENTIAL, _CROSSOVER, _GAUSSIAN])
    kind = roulette(draw.uniform(size), shares)
    operator = jnp.array(list(map(int, _SHARES)), jnp.int32).at[kind].get(mode="clip")
    credit = Credit.blank(survivors.x)
    plan = operators.plan(draw, operator[None], parents, partners, survivors.x, credit, space)
    # Sets often lie on a lattice, where two known ones have the coordinates of a third.
    mate = take(survivors.x, draw.integers(fertile, size))
    scatter = _SCATTER * jnp.exp(-4 * draw.uniform(size, 1)) * space.width
    own = [
        x + _STRIDE * draw.normal(size, 1) * (a - b),
        jnp.where(draw.uniform(*x.shape) < 0.5, x, mate),
        x + scatter * draw.normal(*x.shape),
    ]
    chosen = [kind[:, None] == len(_SHARES) + k for k in range(len(own))]
    return jnp.select(chosen, own, operators.step(draw, plan.at(jnp.int32(0)), x, space))


def _partners(draw: Stream, parents: Array, survivors: Points, space: Box) -> Array:
    """Two rows (2, N) for each parent."""
    places, size = coordinates(survivors.x, space), len(parents)
    near = several_nearest(take(places, parents), places, survivors.mask, _NEIGHBOURS + 1)[:, 1:]
    first = draw.integers(_NEIGHBOURS, size)
    second = (first + 1 + draw.integers(_NEIGHBOURS - 1, size)) % _NEIGHBOURS
    neighbours = near[jnp.arange(size), jnp.stack([first, second])]
    return jnp.where(
        draw.uniform(size) < _STRANGERS, draw.integers(len(places), 2, size), neighbours
    )
