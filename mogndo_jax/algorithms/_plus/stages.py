"""The slow time scale: what MOGNDO+ fits and plans between two blocks of generations."""

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.types import AnyArray
from mogndo_jax._base.xla import materialize, when
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.points import Points, choose, take
from mogndo_jax._search.blocks import Blocks
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._plus import attempts, leeway, operators, subproblems
from mogndo_jax.algorithms._plus.constants import CoordinateSearch, Leeway, Scales
from mogndo_jax.algorithms._plus.operators import Operator
from mogndo_jax.algorithms._plus.parts import count_extremes, count_searches
from mogndo_jax.algorithms._plus.schedule import is_long, stage_of
from mogndo_jax.algorithms._plus.subproblems import (
    Subproblems,
    even_directions,
    is_active,
    is_search,
)

if TYPE_CHECKING:
    from mogndo_jax.algorithms._plus import PlusMemory


def begin(solo: float, is_first_fit: Array, state: State) -> State:
    """Begin a stage: review the attempt, lay out the subproblems, and fit the normalization."""
    count, objectives = state.population.f.shape
    # A constant, not the state's copy, so that all runs of a `vmap` may share the work on it.
    even = jnp.asarray(even_directions(count, objectives), float)
    state = state if state.memory.attempt is None else attempts.reviewed(state, even)
    memory, stage = state.memory, materialize(stage_of(state, state.memory.began))
    even = materialize(even)
    layout = Subproblems.of(even if memory.attempt is None else memory.attempt.aims(even), stage)
    state = state._replace(memory=memory._replace(stage=stage, subproblems=layout))
    # A restarted population says nothing about the front's size, and would coarsen the archive.
    refit = functools.partial(_refitted, is_first_fit)
    state = refit(state) if memory.attempt is None else when(memory.began == 0, refit, state)
    # Old coordinate searches are emptied, so that they restart from random points.
    lifetime = CoordinateSearch.lifetime * state.space.dimension * count_searches(count)
    aged = stage.searching & ((stage.since - memory.began) * solo > lifetime)
    return state._replace(population=state.population.keep(~(aged & is_search(count))))


def _refitted(is_first_fit: Array, state: State) -> State:
    """The state with the normalization and the archive's grid that suit the known front.

    The first fit takes the block's first trials in place of the population, which has no values.
    """
    memory, capacity = state.memory, len(state.archive.x)
    count, objectives = state.population.f.shape
    # A sample of the archive shows the front's shape, and its last rows hold the extremes.
    rows = np.r_[0 : capacity : Scales.sample, -objectives:0]
    latest = jax.tree.map(lambda part: part[0], memory.chains.trials)
    sample = choose(is_first_fit, latest, state.population)
    sample = sample.join(jax.tree.map(lambda part: part[rows], state.archive))
    if objectives > 2:
        # If a scale is far too small, all of that objective's large values share one row of the
        # archive, which the sample could miss for ever. On a curve, that row is an extreme.
        known = jnp.where(state.archive.violation[:, None] == 0, state.archive.f, -jnp.inf)
        sample = sample.join(state.archive.take(jnp.argmax(known, axis=0)))
    if memory.scalarizer.goal is not None:
        sample = choose(is_first_fit, sample, memory.scalarizer.aimed(sample))
    best = best_rows(sample)
    scalarizer = memory.scalarizer.refitted(sample, best, first=is_first_fit)
    norm, filled = scalarizer.norm, jnp.mean(best[count:], dtype=float)
    last_width = jnp.mean(memory.grid.scale / norm.scale)
    width = memory.subproblems.column_width(memory.stage, capacity, last_width, filled)
    grid = norm._replace(scale=norm.scale * width)
    return state._replace(memory=memory._replace(scalarizer=scalarizer, grid=grid))


def rescaled(relaxation: float, trials: Points, state: State) -> "PlusMemory":
    """The memory, with the scales and the leeway updated from a block's trials."""
    memory, (count, objectives) = state.memory, state.population.f.shape
    incumbents, generations = state.population, memory.chains.done
    skew = Scales.max_skew * (generations * count) / (state.evaluations.astype(float) + 2 * count)
    # The subproblems for one objective alone set no scale: they may lie far out in the others.
    sets_scale: AnyArray = np.arange(count) >= count_extremes(count, objectives)
    sets_scale = sets_scale & is_active(memory.stage, count) & (memory.began == 0)
    scalarizer = memory.scalarizer.update(incumbents.keep(sets_scale), trials, skew, generations)
    if memory.leeway is None:
        return memory._replace(scalarizer=scalarizer)
    is_allowed = is_long(state) & (state.progress < relaxation)
    is_allowed &= scalarizer.feasible_ideal[0] < jnp.inf  # only once a feasible point is known
    steps = trials.keep(~memory.plan.are(Operator.STRATEGY).ravel())
    relaxed = leeway.adapted(memory.leeway, steps, memory.owners, is_allowed)
    return memory._replace(scalarizer=scalarizer, leeway=relaxed)


def planned(draw: Stream, solo_share: float, blocks: Blocks, state: State) -> "PlusMemory":
    """The memory, with the chains and the steps of the next block.

    The first chains go to the subproblems, the next to the coordinate searches, and the last to the
    strategies that are awake.
    """
    memory, count = state.memory, len(state.population.x)
    stage, pool, longest = memory.stage, memory.pool, blocks.longest
    stepping: int | Array = count if pool is None else count - pool.rows_awake
    share = jnp.minimum(CoordinateSearch.boost * solo_share, CoordinateSearch.max_share)
    if memory.leeway is not None:
        # Subproblems that are crossing an infeasible region need the trials more.
        crossing = (state.population.violation > 0) & (memory.leeway > 0) & is_active(stage, count)
        share *= 1 - Leeway.priority * jnp.sum(crossing) / (stage.last - stage.first)
    searching = (stage.searching * share * stepping).astype(jnp.int32)
    stepping, searching = materialize((stepping, searching))
    parents, is_first_chain = subproblems.parents(
        stage, state.generation, stepping - searching, searching, count
    )
    starts = state.population.take(parents)
    length = blocks.length_at(state.generation, state.budget // count)
    # A subproblem without an incumbent starts from a random point.
    x = choose(starts.mask, starts.x, state.space.place(draw.uniform(*starts.x.shape)))
    chains = memory.chains.set_out(parents, x, cost(starts, parents, state), length)

    one_coordinate = stage.one_coordinate | (parents >= count - count_searches(count))
    operator = operators.draw_operators(draw, memory.credit, one_coordinate, longest, state.space)
    generation = jnp.arange(longest)[:, None]
    merging = is_first_chain & take(memory.credit.has_merged, parents)
    for kind, where in {
        Operator.MERGE: merging & (generation == 0),
        Operator.STRATEGY: jnp.arange(count) >= stepping,
    }.items():
        operator = jnp.where(where, int(kind), operator)
    partners = memory.subproblems.partners(draw, parents, stage)
    plan = operators.plan(
        draw, operator, parents, partners, state.population.x, memory.credit, state.space
    )
    return memory._replace(chains=chains, plan=plan)


def cost(points: Points, parents: Array, state: State) -> Array:
    """The cost of each point (N,) for its parent's subproblem."""
    memory = state.memory
    own_leeway = None if memory.leeway is None else take(memory.leeway, parents)
    return memory.scalarizer.cost(points, take(memory.subproblems.directions, parents), own_leeway)
