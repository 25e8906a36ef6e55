"""The loop without the user's function: one call tells the last values and asks for more points.

JAX spends longer on passing a state's forty arrays in and out than on the generation itself, so
all the small ones travel in two vectors.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._base.xla import one_kernel, seldom
from mogndo_jax._engine import loop
from mogndo_jax._engine.programs import Build, Program, Request
from mogndo_jax.algorithms import Algorithm, State

_LARGE = 2000  # values; copying more in and out of a vector costs more than it saves
_WHOLE, _REAL, _ALONE = range(3)


class _Cargo(NamedTuple):
    evaluations: Any  # first, so that the host finds it at once
    algorithm: Algorithm
    key: Any
    state: State


class _Manifest(NamedTuple):
    """How a cargo is packed: each leaf's shape, type and way of travelling."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype, int], ...]

    @classmethod
    def of(cls, cargo: _Cargo) -> "_Manifest":
        def way(leaf: Any) -> int:
            if leaf.size < _LARGE and leaf.dtype in (np.bool_, np.int32, np.uint32):
                return _WHOLE
            return _REAL if leaf.size < _LARGE and leaf.dtype == jnp.result_type(float) else _ALONE

        leaves, structure = jax.tree.flatten(shapes_of(cargo))
        return cls(structure, tuple((leaf.shape, leaf.dtype, way(leaf)) for leaf in leaves))

    def pack(self, cargo: _Cargo, numpy: Any) -> list[Any]:
        ways: list[list[Any]] = [[], [], []]
        for leaf, (_, dtype, way) in zip(jax.tree.leaves(cargo), self.leaves, strict=True):
            ways[way].append(leaf if way == _ALONE else numpy.asarray(leaf, dtype))

        def join(small: list[list[Any]]) -> list[Any]:
            whole = [leaf.astype(np.int32) for leaf in small[_WHOLE]]
            return [numpy.concatenate([a.ravel() for a in way]) for way in (whole, small[_REAL])]

        return [*one_kernel(join, ways[:_ALONE]), *ways[_ALONE]]

    def unpack(self, parcel: list[Any]) -> _Cargo:
        small, alone = iter(one_kernel(self._split, parcel[:_ALONE])), iter(parcel[_ALONE:])
        return jax.tree.unflatten(
            self.structure, [next(alone if way == _ALONE else small) for _, _, way in self.leaves]
        )

    def _split(self, vectors: list[Any]) -> list[Any]:
        leaves, starts = [], [0, 0]
        for shape, dtype, way in self.leaves:
            if way != _ALONE:
                first, starts[way] = starts[way], starts[way] + math.prod(shape)
                leaves.append(vectors[way][first : starts[way]].reshape(shape).astype(dtype))
        return leaves


def _turn(parcel: Any, request: Any, response: Any, parts: Any, manifest: _Manifest) -> Any:
    """`parts` (2,) says whether to tell, and whether to ask."""
    _, algorithm, key, state = manifest.unpack(parcel)
    state = seldom(parts[0], lambda old: loop.tell(algorithm, key, request, response, old), state)
    request, state = seldom(
        parts[1], lambda old: loop.ask(algorithm, key, old[1]), (request, state)
    )
    return manifest.pack(_Cargo(state.evaluations, algorithm, key, state), jnp), request


class Track:
    """The program that takes one job's relay a generation further."""

    def __init__(
        self, algorithm: Algorithm, key: Any, state: Any, request: Any, response: Any, build: Build
    ) -> None:
        """Only the shapes of `state`, `request` and `response` are used."""
        self._fixed, self._shapes = (algorithm, key), shapes_of((request, response))
        self.manifest = _Manifest.of(_Cargo(state.evaluations, algorithm, key, state))
        blank = jax.tree.unflatten(
            self.manifest.structure,
            [np.broadcast_to(np.zeros((), kind), shape) for shape, kind, _ in self.manifest.leaves],
        )
        self.parts = {
            (tell, ask): jax.device_put(np.array([tell, ask]))
            for tell in (False, True)
            for ask in (False, True)
        }
        arguments = self.manifest.pack(blank, np), request, response, self.parts[True, True]
        self.turn: Program = Request(_turn, build, *arguments, manifest=self.manifest).program()

    def enter(self, state: State) -> "Relay":
        parcel = self.manifest.pack(_Cargo(state.evaluations, *self._fixed, state), np)
        blanks = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), self._shapes)
        return self.leg((parcel, *blanks), telling=False)

    def leg(self, inputs: tuple[Any, ...], telling: bool) -> "Relay":
        return Relay(self, inputs, telling, *self.turn(*inputs, self.parts[telling, True]))


class Relay(NamedTuple):
    """A state, and the `request` that it makes. It is immutable, so Ctrl-C cannot tear it."""

    track: Track
    inputs: tuple[Any, ...]  # of the turn that led here
    telling: bool
    parcel: list[Any]
    request: Any

    @property
    def evaluations(self) -> int:
        return int(np.asarray(self.parcel[_WHOLE])[0])

    @property
    def state(self) -> State:
        """The state before it asked. Few turns need it, so the last one is repeated that far."""
        parcel, _ = self.track.turn(*self.inputs, self.track.parts[self.telling, False])
        return self.track.manifest.unpack(
            [*map(np.asarray, parcel[:_ALONE]), *parcel[_ALONE:]]
        ).state

    def told(self, response: Any, request: Any = None) -> "Relay":
        """The `request` may have been amended."""
        request = self.request if request is None else request
        return self.track.leg((self.parcel, request, response), telling=True)
