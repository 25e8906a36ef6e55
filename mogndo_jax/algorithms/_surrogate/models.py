"""A Gaussian process for each column of the `TrainingSet`, and the merit of a candidate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.goals import misses
from mogndo_jax._pareto.points import Points, column_range
from mogndo_jax._search.box import Box, Kind
from mogndo_jax._search.measurements import Measurements
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._surrogate import acquisition, process
from mogndo_jax.algorithms._surrogate.config import Acquisition, Fitting
from mogndo_jax.algorithms._surrogate.data import TrainingSet
from mogndo_jax.algorithms._surrogate.process import Hyperparameters, Posterior, Warp


def squares_between(a: Array, b: Array, space: Box) -> Array:
    return process.squared_differences(
        space.to_unit(a), space.to_unit(b), space.is_kind(Kind.CHOICE)
    )


def noise_priors(columns: int, config: Fitting, *, noisy: bool) -> Array:
    """The prior (K, 2) on each column's noise. Waste is a step, so its model fits only loosely."""
    prior = config.real_noise if noisy else config.noise
    return jnp.array([prior] * (columns - 1) + [config.step_noise])


def refit(state: State, config: Fitting) -> Hyperparameters:
    """Improve each column's hyperparameters. A constant column keeps those that it has."""
    table, rows = TrainingSet.of(state), state.memory.rows
    x, columns = table.points.x, table.columns
    if len(x) > config.points:  # evenly spread over the history
        at = jnp.arange(config.points) * jnp.maximum(rows, config.points) // config.points
        x, columns = x[at], jax.tree.map(lambda part: part[:, at], columns)
    squares = squares_between(x, x, state.space)

    def column(parts: tuple[Hyperparameters, Measurements, Array]) -> Hyperparameters:
        last, measured, noise = parts
        prior = config._replace(noise=(noise[0], noise[1]))
        return lax.cond(
            measured.varies, lambda: process.fit(last, squares, measured, prior), lambda: last
        )

    noise = noise_priors(len(columns.means), config, noisy=state.memory.task.noisy)
    return lax.map(column, (state.memory.hyperparameters, columns, noise))


class Models(NamedTuple):
    """The processes of all K columns. Each field has a first axis of that length."""

    warps: Warp
    posteriors: Posterior
    expected: Array  # (K, W) the means at the table's own points, in the columns' units
    scatter: Array  # (K,) a variance added to predictions; 0 unless failures occur by chance

    @classmethod
    def of(cls, hyperparameters: Hyperparameters, table: TrainingSet, space: Box) -> "Models":
        """Condition the processes on the table.

        A point without a value is believed to have its predicted mean (Ginsbourger et al. 2010).
        That leaves no uncertainty to explore where an evaluation is under way, or has failed.
        """
        squares = squares_between(table.points.x, table.points.x, space)

        def column(parts: tuple[Hyperparameters, Measurements]) -> Models:
            fitted, measured = parts
            values, known = measured.means, measured.known
            warp = Warp.of(values, known, fitted.knee)
            noise = process.noise_of(fitted, warp, measured)

            def stage(y: Array, mask: Array) -> tuple[Array, tuple[Array, Posterior]]:
                posterior = process.condition(fitted, squares, y, noise, mask)
                mean = posterior.at(squares)[0]
                return jnp.where(known, y, mean), (mean, posterior)

            # Condition on the known values first, and then also on the means at all other points.
            means, posteriors = lax.scan(stage, warp(values), jnp.stack([known, table.used]))[1]
            last = jax.tree.map(lambda a: a[1], posteriors)
            return cls(warp, last, warp.inverse(means[0]), jnp.zeros(()))

        models = lax.map(column, (hyperparameters, table.columns))
        # One objective may go unmeasured by chance, while a whole failure is taken to recur.
        known = table.columns.known[: table.points.f.shape[1]]
        by_chance = jnp.any(known.any(axis=0) & ~known.all(axis=0))
        scatter = models.scatter.at[-1].set(by_chance * jnp.exp(hyperparameters.noise[-1]))
        return models._replace(scatter=scatter)

    def believed(self, table: TrainingSet, noisy: Array | bool) -> Points:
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
    ) -> acquisition.Targets:
        """Warped objectives that would add to the `front` among the `known` points.

        The `thresholds` bound the reference point, and the `best` points the ideal. Until they are
        met, the reference point lies just beyond the point that misses them least.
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
        reference = low + span * (1 + least * (most / least) ** (draw.uniform() ** 2))
        if thresholds is not None:
            limits = jnp.where(warped & (thresholds < jnp.inf), warps(thresholds), thresholds)
            miss = jnp.min(misses(f, limits, span), where=front, initial=most)
            reference = jnp.minimum(reference, limits + (1 + least) * miss * span)
            low = jnp.where(jnp.any(front), column_range(f, best)[0], 0)
            low = jnp.minimum(jnp.minimum(low, limits), reference - config.narrowest * span)
        span = jnp.maximum(reference - low, 1e-30)
        z, volumes = acquisition.beyond(
            draw, (f - low) / span, front, config.samples, config.shallowest
        )
        z = low + z * span
        return acquisition.Targets(jnp.where(warped, z, warps(z)), volumes)

    def merit(
        self, targets: acquisition.Targets, squares: Array, has_front: Array, caution: float
    ) -> tuple[Array, Array]:
        """The candidates' merits (C,), and their likeliest objectives (C, M).

        A merit is the logarithm of the expected gain times the chance of a feasible, unwasted
        evaluation. Without a front, only the chance counts.
        """
        objectives = targets.z.shape[1]
        mean, deviation = lax.map(lambda posterior: posterior.at(squares), self.posteriors)
        gain = acquisition.expected_improvement(targets, mean[:objectives], deviation[:objectives])
        limits = self.warps(jnp.zeros(len(mean)))[:, None]
        scores = (limits - mean) / jnp.sqrt(deviation**2 + self.scatter[:, None])
        chances = acquisition.log_chance(scores[objectives:])
        feasible = jnp.sum(chances[:-1], axis=0) + caution * chances[-1]
        merit = jnp.where(has_front, jnp.log(gain + 1e-37), 0) + feasible
        return merit, self.warps.inverse(mean.T)[:, :objectives]
