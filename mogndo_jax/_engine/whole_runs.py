"""Make runs of a batch from start to finish in one call, when no rule or callback watches them.

A call from Python costs as much as a quarter of a short run, so each call makes several short runs.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.tracing import Computation, shapes_of
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._base.xla import materialize
from mogndo_jax._engine import loop, side_outputs
from mogndo_jax._engine.batch import Batch, Inputs
from mogndo_jax._engine.job import Setup
from mogndo_jax._engine.programs import ProgramSpec
from mogndo_jax._engine.ways import WholeLoop
from mogndo_jax._model.result import Result, relabel
from mogndo_jax._search.wall import Wall

_SHORT = 10**6  # the most evaluations times variables of a short run
_MOST_AT_ONCE = 16  # short runs in one call
_MAX_UNWATCHED = 10**8  # the most evaluations times variables of a run that Ctrl-C cannot stop
_CONTENTION = 2  # the factor by which a step slows down while other threads step too


def solve_each(
    count: Array, inputs: PyTree, varies: tuple[bool, ...], rows: int, history: int
) -> Result:
    """Make the first `count` runs, with results in the search's own coordinates.

    The designs are decoded separately, so that problems of one shape can share this program.
    """

    def solve(setup: Setup, signs: Array, evaluate: loop.Evaluate) -> Result:
        return loop.solve(setup, Wall(signs), evaluate, len(signs), history)

    return _for_rows(solve, count, inputs, varies, rows)


def decode_each(
    count: Array, inputs: PyTree, varies: tuple[bool, ...], rows: int
) -> tuple[Array, PyTree]:
    """The designs of `solve_each`'s results in the user's units, and their side outputs."""

    def decode(wall: Wall, aux: Computation | None, key: Array, x: Array) -> tuple[Array, PyTree]:
        designs = materialize(wall.decode(x))
        return designs, None if aux is None else side_outputs.at(aux, key, designs)

    return _for_rows(decode, count, inputs, varies, rows)


def _for_rows(
    one: Callable[..., Any], count: Array, inputs: PyTree, varies: tuple[bool, ...], rows: int
) -> PyTree:
    """Stack `one(*inputs)` for the first `count` rows of the varying leaves; the rest is zero.

    The outputs always have `rows` rows, so that one program serves any `count`.
    """
    leaves, structure = jax.tree.flatten(inputs)

    @jax.jit  # so that it is traced only once
    def at(row: Array) -> PyTree:
        own = [leaf[row] if v else leaf for leaf, v in zip(leaves, varies, strict=True)]
        return one(*jax.tree.unflatten(structure, own))

    def add(row: Array, outputs: PyTree) -> PyTree:
        return jax.tree.map(lambda whole, part: whole.at[row].set(part), outputs, at(row))

    blank = jax.tree.map(lambda a: jnp.zeros((rows, *a.shape), a.dtype), jax.eval_shape(at, count))
    return lax.fori_loop(jnp.int32(0), count, add, blank)


class WholeRuns:
    """Makes any range of a batch's runs in one call. Several threads may call it at once."""

    def __init__(self, batch: Batch, history: int, threads: int) -> None:
        job = self._job = batch.job
        self._labels, self._rows = job.labels(job.shapes), batch.row_of_each_run
        self._inputs, self._varies = Inputs.of_batch(batch, padded=True)
        is_short = job.evaluations * job.problem.num_variables <= _SHORT
        self.most_at_once = _MOST_AT_ONCE if is_short else 1
        own = _to_solve(self._share(np.zeros(self.most_at_once, int), self._inputs))
        spec = self._spec(solve_each, own, _to_solve(self._varies), history=history)
        whole = WholeLoop(spec, job.population_values, min(threads, _CONTENTION))
        whole.expect(len(batch) * (job.evaluations // job.wrapped.population_size), runs=len(batch))
        self.program = whole.chosen()  # None if steps cost less than compiling it

    @staticmethod
    def suit(batch: Batch) -> bool:
        """Whether a batch's runs can be compiled whole, and are short enough not to be stopped."""
        job = batch.job
        values = job.evaluations * job.problem.num_variables
        return job.fits_one_program and values <= _MAX_UNWATCHED

    def __call__(self, runs: range) -> Result:
        """The results of up to `most_at_once` runs, as NumPy arrays."""
        assert self.program is not None
        count, varying = np.int32(len(runs)), self._varies
        own = self._share(
            np.minimum(runs[0] + np.arange(self.most_at_once), runs[-1]), self._placed
        )
        results = self.program(count, _to_solve(own))
        if own.wall.bounds is None and own.aux is None:
            x, aux = np.asarray(results.x)[..., : self._job.problem.num_variables], None
        else:
            inputs, varies = ((i.wall, i.aux, i.setup.key) for i in (own, varying))
            spec = self._spec(decode_each, (*inputs, results.x), (*varies, True))
            x, aux = spec.program()(count, inputs, results.x)
        results = relabel(dataclasses.replace(results, x=x, aux=aux), self._labels)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(runs)], results)

    def _share(self, runs: np.ndarray, inputs: Inputs) -> Inputs:
        """The inputs of only these `runs`."""

        def own(leaf: AnyArray, varies: bool) -> AnyArray:
            if not varies:
                return leaf
            return leaf[runs if len(leaf) == len(self._rows) else self._rows[runs]]

        return jax.tree.map(own, inputs, self._varies)

    def _spec(
        self, function: Callable[..., Any], inputs: PyTree, varying: PyTree, **more: int
    ) -> ProgramSpec:
        static = {"varies": tuple(jax.tree.leaves(varying)), "rows": self.most_at_once, **more}
        return ProgramSpec(function, self._job.build, np.int32(0), shapes_of(inputs), **static)

    @functools.cached_property
    def _placed(self) -> Inputs:
        """The inputs, with the arrays that all runs share sent to the device once."""

        def placed(leaf: AnyArray, varies: bool) -> AnyArray:
            return np.asarray(leaf) if varies else jax.device_put(leaf)

        return jax.tree.map(placed, self._inputs, self._varies)


def _to_solve(inputs: Inputs) -> tuple[Any, ...]:
    """The part of the inputs that `solve_each` takes."""
    return inputs.setup, inputs.wall.signs, inputs.evaluate
