"""One call to the device for each generation: tell the last values, and ask for the next points.

JAX spends longer on passing a state's fifty arrays in and out than on the generation itself, so
nearly all of it travels as one float64 vector.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._algorithms.state import State
from mogndo_jax._evaluation import Evaluation
from mogndo_jax._loop import Job, generation_key
from mogndo_jax._xla import one_kernel, program, when

_LARGE = 2000  # values


class _Cargo(NamedTuple):
    algorithm: Algorithm
    key: Any
    state: State  # before asking, which is what a checkpoint stores
    x: Any  # the points asked for ...
    memory: Any  # ... and what the algorithm remembers of asking


class _Parcel(NamedTuple):
    vector: Any
    large: list[Any]  # copying these in and out of the vector would cost more than it saves

    @classmethod
    def of(cls, cargo: _Cargo, numpy: Any) -> "_Parcel":
        def join(small: list[Any]) -> Any:
            return numpy.concatenate([leaf.astype(float).ravel() for leaf in small])

        leaves = [numpy.asarray(leaf) for leaf in jax.tree.leaves(cargo)]
        vector = one_kernel(join, [leaf for leaf in leaves if leaf.size < _LARGE])
        return cls(vector, [leaf for leaf in leaves if leaf.size >= _LARGE])


class _Manifest(NamedTuple):
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], np.dtype], ...]  # each leaf's shape and type
    widths: tuple[int, ...]  # of objectives, constraints and equalities

    def unpack(self, parcel: _Parcel) -> _Cargo:
        small, large = iter(one_kernel(self._split, parcel.vector)), iter(parcel.large)
        leaves = [next(small if math.prod(shape) < _LARGE else large) for shape, _ in self.arrays]
        return jax.tree.unflatten(self.structure, leaves)

    def _split(self, vector: Any) -> list[Any]:
        leaves, first = [], 0
        for shape, dtype in self.arrays:
            if (size := math.prod(shape)) < _LARGE:
                leaves.append(vector[first : first + size].reshape(shape).astype(dtype))
                first += size
        return leaves


def _turn(parcel: _Parcel, table: Array, manifest: _Manifest) -> tuple[_Parcel, Array]:
    """`table` (N, M + G + H + 1) holds the values and, in its last column, whether to skip them."""
    algorithm, key, state, x, memory = manifest.unpack(parcel)
    *values, skip = jnp.split(table, np.cumsum(manifest.widths), axis=1)

    def tell(state: State) -> State:
        asked = state._replace(memory=memory)
        return algorithm.tell(generation_key(key, state), x, Evaluation(*values), asked)[0]

    told = when(skip[0, 0] == 0, tell, state)
    following, asked = algorithm.ask(generation_key(key, told), told)
    cargo = _Cargo(algorithm, key, told, following, asked.memory)
    return _Parcel.of(cargo, jnp), following


_TURN = program(_turn, "manifest")


class Relay(NamedTuple):
    """A state and the points `x` that it asks for. It is immutable, so Ctrl-C cannot tear it."""

    parcel: _Parcel
    x: np.ndarray
    evaluations: int
    manifest: _Manifest
    brief: bool

    @classmethod
    def of(cls, job: Job, state: State, widths: tuple[int, ...]) -> "Relay":
        state = jax.device_get(state)
        x, evaluations = np.asarray(state.start[0]), int(state.evaluations)
        cargo = _Cargo(job.algorithm, job.key, state, x, state.memory)
        leaves, structure = jax.tree.flatten(cargo)
        arrays = tuple((leaf.shape, leaf.dtype) for leaf in map(np.asarray, leaves))
        manifest = _Manifest(structure, arrays, widths)
        relay = cls(_Parcel.of(cargo, np), x, evaluations, manifest, job.brief)
        return relay._turned(np.ones((len(x), sum(widths) + 1)), evaluations)

    @property
    def state(self) -> State:
        return self.manifest.unpack(jax.device_get(self.parcel)).state

    def told(self, values: Evaluation) -> "Relay":
        table = np.concatenate([*values, np.zeros((len(self.x), 1))], axis=1)
        return self._turned(table, self.evaluations + len(self.x))

    def _turned(self, table: np.ndarray, evaluations: int) -> "Relay":
        with jax.enable_x64(True):
            parcel, x = _TURN(self.brief)(self.parcel, table, self.manifest)
        return Relay(parcel, np.asarray(x), evaluations, self.manifest, self.brief)
