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

# The relative frequencies of the default's operators, and then of Niching's own three.
_SHARES = {
    Operator.EXPLOIT: 3,
    Operator.PARABOLA: 3,
    Operator.EXPLORE: 0.5,
    Operator.DIFFERENCE: 2,
    Operator.JUMP: 2,
    Operator.RESET: 2,
}
_DIFFERENTIAL, _CROSSOVER, _GAUSSIAN = 3, 2, 2
_PARENTS = 0.1, 0.5  # the share of the survivors that has offspring, at the start and at the end
_NEIGHBOURS = 6  # a parent's partners are among this many nearest survivors
_STRANGERS = 0.15  # the share of the trials whose partners are any survivors instead
_STRIDE = 0.7  # the deviation of the factor in a differential step
_SCATTER = 0.05  # the largest deviation of a Gaussian step, as a share of the box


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
    # Pareto sets often lie on a lattice, so a crossover of two known ones may reach a third.
    mate = take(survivors.x, draw.integers(fertile, size))
    scatter = _SCATTER * jnp.exp(-4 * draw.uniform(size, 1)) * space.width
    own_trials = [
        x + _STRIDE * draw.normal(size, 1) * (a - b),
        jnp.where(draw.uniform(*x.shape) < 0.5, x, mate),
        x + scatter * draw.normal(*x.shape),
    ]
    chosen = [kind[:, None] == len(_SHARES) + k for k in range(len(own_trials))]
    return jnp.select(chosen, own_trials, operators.step(draw, plan.at(jnp.int32(0)), x, space))


def _partners(draw: Stream, parents: Array, survivors: Points, space: Box) -> Array:
    """The indices (2, N) of two partners for each parent."""
    places, size = coordinates(survivors.x, space), len(parents)
    near = several_nearest(take(places, parents), places, survivors.mask, _NEIGHBOURS + 1)[:, 1:]
    first = draw.integers(_NEIGHBOURS, size)
    second = (first + 1 + draw.integers(_NEIGHBOURS - 1, size)) % _NEIGHBOURS
    neighbours = near[jnp.arange(size), jnp.stack([first, second])]
    return jnp.where(
        draw.uniform(size) < _STRANGERS, draw.integers(len(places), 2, size), neighbours
    )
