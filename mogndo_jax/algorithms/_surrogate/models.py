"""A Gaussian process for each column of the table, and what they make of a candidate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.dominance import non_dominated
from mogndo_jax._pareto.goals import excess
from mogndo_jax._pareto.points import Points, column_range
from mogndo_jax._solver.state import Space, State
from mogndo_jax.algorithms._surrogate import acquisition, process
from mogndo_jax.algorithms._surrogate.config import Acquisition, Fitting
from mogndo_jax.algorithms._surrogate.data import Table
from mogndo_jax.algorithms._surrogate.process import Hyperparameters, Posterior, Warp


def squares_between(a: Array, b: Array, space: Space) -> Array:
    return process.squared_differences(space.to_unit(a), space.to_unit(b), space.is_kind("choice"))


def noise_priors(columns: int, noisy: bool, config: Fitting) -> Array:
    """(K, 2) for the columns. Failure is a step, which a smooth function fits only loosely."""
    own = config.real_noise if noisy else config.noise
    return jnp.array([own] * (columns - 1) + [config.step_noise])


def refit(state: State, config: Fitting) -> Hyperparameters:
    table, rows = Table.of(state), state.memory.rows
    if len(table.used) > config.points:  # evenly spread over the history
        at = jnp.arange(config.points) * jnp.maximum(rows, config.points) // config.points
        points, values, known = table.points.take(at), table.values[:, at], table.known[:, at]
        table = table._replace(points=points, values=values, known=known)
    squares = squares_between(table.points.x, table.points.x, state.space)

    def column(parts: tuple[Hyperparameters, Array, Array, Array]) -> Hyperparameters:
        own, values, known, noise = parts
        varies = jnp.any(known & (values != values[jnp.argmax(known)]))
        prior = config._replace(noise=(noise[0], noise[1]))
        return lax.cond(
            varies, lambda: process.fit(own, squares, values, known, prior), lambda: own
        )

    noise = noise_priors(len(table.values), state.memory.task.noisy, config)
    return lax.map(column, (state.memory.hyperparameters, table.values, table.known, noise))


class Models(NamedTuple):
    """Each field has a first axis for the K columns."""

    warps: Warp
    posteriors: Posterior
    expected: Array  # (K, W) the means at the table's own points, in the columns' units

    @classmethod
    def of(cls, hyperparameters: Hyperparameters, table: Table, space: Space) -> "Models":
        """A point without a value is believed to have its mean (Ginsbourger et al. 2010).

        That leaves no doubt to explore where an evaluation is under way, or has failed.
        """
        squares = squares_between(table.points.x, table.points.x, space)

        def column(parts: tuple[Hyperparameters, Array, Array]) -> Models:
            own, values, known = parts
            warp = Warp.of(values, known, own.knee)

            def believe(y: Array, mask: Array) -> tuple[Array, Posterior]:
                posterior = process.condition(own, squares, y, mask)
                return posterior.at(squares)[0], posterior

            def stage(y: Array, mask: Array) -> tuple[Array, tuple[Array, Posterior]]:
                mean, posterior = believe(y, mask)
                return jnp.where(known, y, mean), (mean, posterior)

            means, posteriors = lax.scan(stage, warp(values), jnp.stack([known, table.used]))[1]
            return cls(warp, jax.tree.map(lambda a: a[1], posteriors), warp.inverse(means[0]))

        return lax.map(column, (hyperparameters, table.values, table.known))

    def believed(self, table: Table, noisy: bool) -> Points:
        """The table's points, with means in place of values that are to come, or are noisy."""
        objectives, points = table.points.f.shape[1], table.points
        guessed = table.pending | (noisy & points.has_values)
        violation = jnp.sum(jnp.maximum(self.expected[objectives:-1], 0), axis=0)
        f = jnp.where(guessed[:, None], self.expected[:objectives].T, points.f)
        return Points(points.x, f, jnp.where(guessed, violation, points.violation))

    def targets(
        self,
        draw: Stream,
        known: Points,
        front: Array,
        best: Array,
        thresholds: Array | None,
        config: Acquisition,
    ) -> acquisition.Samples:
        """Warped objectives that would add to the `front` among the `known` points.

        The `thresholds` bound the reference point or, if the `best` points miss them, those do.
        """
        warps = jax.tree.map(lambda a: a[: known.f.shape[1]], self.warps)
        warped = draw.uniform() < config.warped
        f = jnp.where(warped, warps(known.f), known.f)
        low, high = (jnp.where(jnp.any(front), side, 0) for side in column_range(f, front))
        # A front of one point has no range, so the models' own scale stands in.
        unit = jnp.where(warped, 1, warps.inverse(warps(low) + 1) - low)
        span = jnp.where(high > low, high - low, unit)
        # Now and then the reference point lies far out, to see distant parts of the front.
        least, most = config.margins
        span *= (stretch := 1 + least * (most / least) ** (draw.uniform() ** 2))
        if thresholds is not None:
            limited = thresholds < jnp.inf
            limits = jnp.where(warped, warps(thresholds), thresholds)
            near, far = (jnp.where(jnp.any(front), side, 0) for side in column_range(f, best))
            corner = low + span
            corner = jnp.where(
                limited, jnp.minimum(corner, limits + stretch * excess(far, limits)), corner
            )
            low = jnp.minimum(
                jnp.where(limited, jnp.minimum(near, limits), near),
                corner - config.narrowest * span / stretch,
            )
            span = corner - low
        span = jnp.maximum(span, 1e-30)
        z, volumes = acquisition.beyond(
            draw, (f - low) / span, front, config.samples, config.shallowest
        )
        z = low + z * span
        return acquisition.Samples(jnp.where(warped, z, warps(z)), volumes)

    def merit(
        self, targets: acquisition.Samples, squares: Array, has_front: Array, caution: float
    ) -> Array:
        """(C,) the logarithm of the expected gain, times the chance of a feasible value."""
        objectives = targets.z.shape[1]
        mean, deviation = lax.map(lambda posterior: posterior.at(squares), self.posteriors)
        gain = acquisition.expected_improvement(targets, mean[:objectives], deviation[:objectives])
        limits = self.warps(jnp.zeros(len(mean)))[:, None]
        chances = acquisition.log_chance(((limits - mean) / deviation)[objectives:])
        feasible = jnp.sum(chances[:-1], axis=0) + caution * chances[-1]
        return jnp.where(has_front, jnp.log(gain + 1e-37), 0) + feasible


def front_among(points: Points) -> Array:
    return non_dominated(points.f, points.violation == 0)
