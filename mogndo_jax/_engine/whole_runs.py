"""Runs of a batch from start to finish in one call, for when nothing watches them on the way.

A call from Python costs as much as a quarter of a short run, so each call makes several of those.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mogndo_jax._base.tracing import Computation, shapes_of
from mogndo_jax._base.xla import materialize
from mogndo_jax._engine import loop, side_outputs
from mogndo_jax._engine.batch import Batch, Inputs
from mogndo_jax._engine.job import Setup
from mogndo_jax._engine.programs import ProgramSpec
from mogndo_jax._engine.ways import WholeLoop
from mogndo_jax._model.result import Result, relabel
from mogndo_jax._search.wall import Wall

_SHORT = 10**6  # values that a short run evaluates in all
_MOST_AT_ONCE = 16  # short runs in one call
_MAX_UNWATCHED = 10**8  # values in a run that cannot be stopped half-way
_CONTENTION = 2  # a step costs about so many, while other threads step too


def solve_each(count: Any, inputs: Any, varies: tuple[bool, ...], rows: int, history: int) -> Any:
    """The results in the search's own coordinates, so that problems of one shape share this."""

    def solve(setup: Setup, signs: Any, evaluate: Any) -> Result:
        return loop.solve(setup, Wall(signs), evaluate, len(signs), history)

    return _for_rows(solve, count, inputs, varies, rows)


def decode_each(count: Any, inputs: Any, varies: tuple[bool, ...], rows: int) -> Any:
    """The designs of those results, and their side outputs."""

    def decode(wall: Wall, aux: Computation | None, key: Any, x: Any) -> Any:
        designs = materialize(wall.decode(x))
        return designs, None if aux is None else side_outputs.at(aux, key, designs)

    return _for_rows(decode, count, inputs, varies, rows)


def _for_rows(
    one: Callable[..., Any], count: Any, inputs: Any, varies: tuple[bool, ...], rows: int
) -> Any:
    """`one(*inputs)` for the first `count` of so many `rows` of the arrays that vary."""
    leaves, structure = jax.tree.flatten(inputs)

    @jax.jit  # so that it is traced only once
    def at(row: Any) -> Any:
        own = [leaf[row] if v else leaf for leaf, v in zip(leaves, varies, strict=True)]
        return one(*jax.tree.unflatten(structure, own))

    def add(row: Any, outputs: Any) -> Any:
        return jax.tree.map(lambda whole, part: whole.at[row].set(part), outputs, at(row))

    blank = jax.tree.map(lambda a: jnp.zeros((rows, *a.shape), a.dtype), jax.eval_shape(at, count))
    return lax.fori_loop(jnp.int32(0), count, add, blank)


class WholeRuns:
    """Makes any runs of one batch. Several threads may call it at once."""

    def __init__(self, batch: Batch, history: int, threads: int) -> None:
        job = self._job = batch.job
        self._labels, self._rows = job.labels(job.shapes), batch.row_of_each_run
        self._inputs, self._marks = Inputs.of_batch(batch, padded=True)
        is_short = job.evaluations * job.problem.num_variables <= _SHORT
        self.most_at_once = _MOST_AT_ONCE if is_short else 1
        own = _to_solve(self._share(np.zeros(self.most_at_once, int), self._inputs))
        spec = self._spec(solve_each, own, _to_solve(self._marks), history=history)
        whole = WholeLoop(spec, job.population_values, min(threads, _CONTENTION))
        whole.expect(len(batch) * (job.evaluations // job.wrapped.population_size), len(batch))
        self.program = whole.chosen()  # None if steps cost less than compiling it

    @staticmethod
    def suit(batch: Batch) -> bool:
        job = batch.job
        values = job.evaluations * job.problem.num_variables
        return job.fits_one_program and values <= _MAX_UNWATCHED

    def __call__(self, runs: range) -> Result:
        """Up to `most_at_once` runs, in NumPy."""
        assert self.program is not None
        count, marks = np.int32(len(runs)), self._marks
        own = self._share(
            np.minimum(runs[0] + np.arange(self.most_at_once), runs[-1]), self._placed
        )
        results = self.program(count, _to_solve(own))
        if own.wall.bounds is None and own.aux is None:
            x, aux = np.asarray(results.x)[..., : self._job.problem.num_variables], None
        else:
            inputs, varies = ((i.wall, i.aux, i.setup.key) for i in (own, marks))
            spec = self._spec(decode_each, (*inputs, results.x), (*varies, True))
            x, aux = spec.program()(count, inputs, results.x)
        results = relabel(dataclasses.replace(results, x=x, aux=aux), self._labels)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(runs)], results)

    def _share(self, runs: np.ndarray, inputs: Inputs) -> Inputs:
        def own(leaf: Any, varies: bool) -> Any:
            if not varies:
                return leaf
            return leaf[runs if len(leaf) == len(self._rows) else self._rows[runs]]

        return jax.tree.map(own, inputs, self._marks)

    def _spec(
        self, function: Callable[..., Any], inputs: Any, marks: Any, **more: int
    ) -> ProgramSpec:
        static = {"varies": tuple(jax.tree.leaves(marks)), "rows": self.most_at_once, **more}
        return ProgramSpec(function, self._job.build, np.int32(0), shapes_of(inputs), **static)

    @functools.cached_property
    def _placed(self) -> Inputs:
        """What all runs share goes to the device once."""

        def placed(leaf: Any, varies: bool) -> Any:
            return np.asarray(leaf) if varies else jax.device_put(leaf)

        return jax.tree.map(placed, self._inputs, self._marks)


def _to_solve(inputs: Inputs) -> tuple[Any, ...]:
    return inputs.setup, inputs.wall.signs, inputs.evaluate
