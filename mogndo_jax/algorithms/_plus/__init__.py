"""MOGNDO+: subproblems, helped by coordinate searches and evolution strategies.

The search works on two time scales. Every generation runs `propose` and `_run_observe`, which are
cheap. A block is a few generations, and `_run_end_block` ends one: it learns from all the block's
trials, and plans the next block. docs/method.md describes the method in prose.

In shapes, N is the population size, D the number of variables, M the number of objectives, and K
the most generations in a block. Equation numbers refer to the paper.
"""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate, size, with_run_sizes
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import by_platform, when, when_or_always
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.problem import Problem
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.goals import preferred
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.points import Points, choose, take
from mogndo_jax._pareto.scalarizer import Scalarizer
from mogndo_jax._search.box import Box
from mogndo_jax._search.request import Response
from mogndo_jax._search.state import State
from mogndo_jax._search.traits import Traits
from mogndo_jax.algorithms._algorithm import Algorithm
from mogndo_jax.algorithms._plus import (
    attempts,
    equalities,
    front,
    hashed,
    lagrangian,
    mending,
    novelty,
    operators,
    stages,
    strategies,
    subproblems,
)
from mogndo_jax.algorithms._plus.chains import Chains
from mogndo_jax.algorithms._plus.operators import BlockPlan, Operator
from mogndo_jax.algorithms._plus.parts import (
    Pace,
    archive_rows,
    in_its_class,
    most_trials,
    parts_for,
    takes_lagrangian_steps,
)
from mogndo_jax.algorithms._plus.schedule import Stage, stage_of
from mogndo_jax.algorithms._plus.subproblems import Subproblems, is_active


class PlusMemory(NamedTuple):
    """The state of MOGNDO+ beside its population and archive. Unused parts are None."""

    # Fields that change only between blocks.
    attempt: attempts.Attempt | None
    stage: Stage
    subproblems: Subproblems
    scalarizer: Scalarizer
    leeway: Array | None  # (N,) see `leeway.py`
    grid: Normalization  # makes the archive's columns one unit wide
    credit: operators.Credit
    plan: BlockPlan
    # Fields that change in every generation.
    chains: Chains
    seen: Array | None  # the table of past points' fingerprints
    pool: strategies.StrategyPool | None  # the evolution strategies
    equality_model: equalities.EqualityModel | None
    linear_model: lagrangian.LinearModel | None

    @property
    def began(self) -> Array:
        """The number of evaluations at the population's last restart, or 0."""
        return jnp.zeros(()) if self.attempt is None else self.attempt.began

    @property
    def owners(self) -> Array:
        """The subproblem (K N,) that each of the block's trials was made for, or else N."""
        is_own = self.chains.are_made & (self.plan.operator < Operator.GIVEN)
        return jnp.where(is_own, self.chains.parents, len(self.chains.parents)).ravel()


class MOGNDOPlus(Algorithm):
    """Our improved MOGNDO, and the default.

    Attributes:
        solo: about this share of the trials goes to coordinate searches, which no other point
            replaces. That keeps distant parts of a rugged front alive.
        relaxation: for this share of the budget, a part of the population may break constraints
            at a penalty. The result never does. 0 is the paper's death penalty.

    Example:
        >>> algorithm = mo.MOGNDOPlus(population_size=200, archive_size=200)
    """

    name = "mogndo-plus"
    population_size: int = size(100, minimum=4)
    solo: float = rate(0.33, high=1)
    relaxation: float = rate(0.7, high=1)

    def remember(self, draw: Stream, state: State) -> PlusMemory:
        x, space = state.population.x, state.space
        (count, objectives), longest = state.population.f.shape, _pace(self).blocks.longest
        parts, blank = parts_for(space, count), Scalarizer.blank(objectives, space.thresholds)
        pool = equality_model = linear_model = None
        if parts.strategies:
            pool = strategies.StrategyPool.blank(parts, space, objectives)
        if parts.equality_model:
            equality_model = equalities.EqualityModel.blank(x, space.constraints[1])
        if parts.lagrangian_steps:
            linear_model = lagrangian.LinearModel.blank(x, objectives, space)
        stage = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: stage_of(state)))
        attempt = attempts.Attempt.blank(Points.empty(x, objectives))
        return PlusMemory(
            attempt=attempt if _pace(self).may_restart else None,
            stage=stage,
            subproblems=Subproblems.blank(count, objectives),
            scalarizer=blank,
            leeway=jnp.zeros(count) if space.constraints != (0, 0) else None,
            grid=blank.norm,
            credit=operators.Credit.blank(x),
            plan=BlockPlan.blank(x, longest),
            chains=Chains.blank(state.population, longest),
            seen=jnp.zeros(parts.remembered, jnp.uint32) if parts.remembered else None,
            pool=pool,
            equality_model=equality_model,
            linear_model=linear_model,
        )

    def propose(self, draw: Stream, state: State) -> tuple[Array, PlusMemory]:
        """Sample the strategies, step each chain, meet the equalities, and avoid repeats."""
        memory, space, chains = state.memory, state.space, state.memory.chains
        x = chains.x
        if (pool := memory.pool) is not None:
            # The strategies' samples replace the last rows of x, for which no step is planned.
            old = pool.samples

            def sample(drawn: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                return strategies.sample(draw, memory.pool, drawn[0], drawn[2], space)

            normal, shaped, x = when_or_always(pool.awake[-1], sample, (old.normal, old.steps, x))
            pool = pool._replace(samples=old._replace(normal=normal, steps=shaped))
            # The strategies' rows of the chains are not used again, so each platform keeps what
            # needs no copy: a CPU has overwritten them in place, and a GPU has not.
            chains = chains._replace(x=by_platform(lambda: x, lambda: memory.chains.x))
        plan = memory.plan.at(chains.done)
        trials = operators.step(draw, plan, x, space)
        if (model := memory.linear_model) is not None:
            directions = take(memory.subproblems.directions, chains.parents)
            losses = lagrangian.losses(model, directions, memory.scalarizer.norm)
            if parts_for(space, len(x)).mending:
                trials = mending.mended(draw, trials, x, losses, model, space)
            steps = lagrangian.steps(draw, model, losses, space)
            trials = choose(plan.are(Operator.LAGRANGIAN), x + steps, trials)
        if memory.equality_model is not None:
            trials = equalities.steer(trials, memory.equality_model, space)
        if memory.seen is not None:
            trials = novelty.renew(draw, trials, memory.seen, space)
        return trials, memory._replace(chains=chains, pool=pool)

    def keep(self, draw: Stream, points: Points, state: State) -> Points:
        """Offer points to the archive. Like `select`, this gets a whole block's trials at once."""
        return _archived(state.memory, points, state.archive)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, PlusMemory]:
        """Replace incumbents, and credit the operators and the strategies."""
        memory, plan, count = state.memory, state.memory.plan, self.population_size
        outcome = subproblems.replace(
            trials.keep(~plan.are(Operator.ARCHIVED).ravel()),
            memory.owners,
            state.population,
            memory.subproblems,
            memory.scalarizer,
            memory.leeway,
        )
        credit = operators.learn(memory.credit, plan, memory.chains, outcome, state.population.x)
        if (pool := memory.pool) is not None:
            by_strategy = (outcome.winner >= 0) & plan.are(Operator.STRATEGY)[0][
                outcome.winner % count
            ]
            gain = outcome.gain * is_active(memory.stage, count)
            pool = strategies.learn(
                draw,
                pool,
                own_gain=jnp.max(gain * by_strategy),
                operators_gain=jnp.max(gain * ~by_strategy),
                aims=memory.subproblems.directions,
                norm=memory.scalarizer.norm,
                state=state._replace(population=outcome.population),
            )
        return outcome.population, memory._replace(credit=credit, pool=pool)

    # The engine's methods below add blocks, stages, and the choice of the front to the hooks.

    @property
    def _run_traits(self) -> Traits:
        return super()._run_traits._replace(
            blocks=_pace(self).blocks,
            has_many_kernels=True,
            avoids_repeats=True,
            is_smoothable=True,
        )

    def _run_sized(self, problem: Problem, budget: int | Array, warm: WarmStart) -> Self:
        """Choose the run's `Pace`.

        Blocks stay at one generation for a Python function, which is costly, and for a subclass
        with its own `keep` or `select`, which expect N trials.
        """
        has_our_hooks = (
            type(self).keep is MOGNDOPlus.keep and type(self).select is MOGNDOPlus.select
        )
        pace = Pace.of(self.population_size, problem.num_variables, budget)
        return with_run_sizes(self, pace if problem.traceable and has_our_hooks else None)

    def _run_unblocked(self) -> Self:
        return with_run_sizes(self, None)

    def _run_for_any_budget(self) -> Self:
        return with_run_sizes(self, self._run_sizes and Pace.for_any_budget(self.population_size))

    def _run_box(self, box: Box) -> Box:
        """Sum the constraints, unless Lagrangian steps need to model each one."""
        return box if takes_lagrangian_steps(box) else box.with_summed_constraints()

    def _run_padded(self, box: Box) -> Box:
        """Pad the box to its size class. A user's subclass sees exactly its variables."""
        return in_its_class(box) if type(self) is MOGNDOPlus else box

    def _run_archive_rows(self, objectives: int) -> int:
        return archive_rows(max(self.population_size, self.archive_size), objectives)

    def _run_observe(self, draw: Stream, trials: Points, values: Evaluation, state: State) -> State:
        """Learn cheaply from a generation: move the strategies, fit the models, step the chains."""
        memory, space, chains = state.memory, state.space, state.memory.chains
        if (pool := memory.pool) is not None:
            aimed = memory.scalarizer.aimed(trials)
            norm, variables = memory.scalarizer.norm, space.dimension
            move = functools.partial(strategies.move, trials=aimed, norm=norm, variables=variables)
            memory = memory._replace(pool=when_or_always(pool.awake[-1], move, pool))
        # The caller of `tell` may have other constraints than the problem.
        given = values.g.shape[1], values.h.shape[1]
        if (model := memory.equality_model) is not None and given[1] == space.constraints[1]:
            model = equalities.learn(model, trials.x, values.h, space)
            memory = memory._replace(equality_model=model)
        if (linear := memory.linear_model) is not None and given == space.constraints:
            stepped = memory.plan.at(chains.done).are(Operator.LAGRANGIAN)
            linear = lagrangian.learn(linear, trials.x, values, stepped, space)
            memory = memory._replace(linear_model=linear)
        chains = chains.told(trials, stages.cost(trials, chains.parents, state))
        return state._replace(memory=_with_seen(memory, trials)._replace(chains=chains))

    def _run_absorb(
        self,
        draw: Stream,
        points: Points,
        response: Response,
        state: State,
        compete: bool | Array = True,
    ) -> State:
        """Learn from points that came from outside, as if they were a block of one generation."""
        memory = _with_seen(state.memory, points)
        kind = jnp.where(compete, Operator.GIVEN, Operator.ARCHIVED)
        plan = memory.plan._replace(operator=jnp.full_like(memory.plan.operator, kind))
        chains = memory.chains.noted(points)._replace(length=jnp.int32(1))
        return state._replace(memory=memory._replace(plan=plan, chains=chains))

    def _run_block_ends_at(self, state: State) -> Array:
        chains = state.memory.chains
        return state.evaluations + (chains.length - chains.done) * self.population_size

    def _run_end_block(self, draw: Stream, state: State) -> State:
        """End a block, and plan the next."""
        trials = state.memory.chains.all_trials
        # The first fit of the normalization is repeated until the population has values.
        is_first_fit = ~jnp.any(state.population.has_values) & (state.memory.began == 0)
        stage_is_due = is_first_fit | (state.evaluations >= state.memory.stage.until)
        state = when(stage_is_due, lambda old: stages.begin(self.solo, is_first_fit, old), state)
        state = state._replace(memory=stages.rescaled(self.relaxation, trials, state))
        has_restarted = (state.memory.began > 0) & (state.memory.began == state.evaluations)
        state = self._run_keep(draw, trials, state)
        # After a restart, the block's trials must not refill the emptied population.
        state = self._run_select(draw, trials.keep(~has_restarted), state)
        return state._replace(memory=stages.planned(draw, self.solo, _pace(self).blocks, state))

    def _run_front(self, state: State) -> Points:
        memory, kept, size = state.memory, state.archive, self.archive_size
        if len(memory.plan.operator) > 1:  # a block may be under way
            insert = functools.partial(_archived, memory, memory.chains.all_trials)
            kept = when(memory.chains.done > 0, insert, kept)
        known = preferred(state.population.join(kept), state.space.thresholds)
        chosen = front.reported(known, memory.scalarizer, size)
        return archive.compact(known, chosen, size)

    def _run_reevaluated(self, draw: Stream, population: Points, state: State) -> State:
        old = state.memory.scalarizer
        scalarizer = old._replace(feasible_ideal=jnp.full_like(old.feasible_ideal, jnp.inf))
        # A restart relies on the archive, which is forgotten here. So no restart may follow.
        attempt = state.memory.attempt
        attempt = None if attempt is None else attempt.as_the_last()
        state = state._replace(memory=state.memory._replace(scalarizer=scalarizer, attempt=attempt))
        return super()._run_reevaluated(draw, population, state)


def _pace(algorithm: MOGNDOPlus) -> Pace:
    return algorithm._run_sizes or Pace.unblocked(algorithm.population_size)


def _archived(memory: PlusMemory, points: Points, kept: Points) -> Points:
    most = most_trials(len(memory.chains.x))
    return hashed.insert(
        kept, points, memory.grid, view=memory.scalarizer.aimed, max_candidates=most
    )


def _with_seen(memory: PlusMemory, points: Points) -> PlusMemory:
    if memory.seen is None:
        return memory
    return memory._replace(seen=novelty.note(memory.seen, points.x))
