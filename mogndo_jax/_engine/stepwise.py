"""The stepwise loop: one call from the host tells the last values and asks for more points.

JAX spends longer on passing a state's forty arrays in and out than on the generation itself, so
all the small ones travel in two vectors.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._base.xla import cond_in_place, one_kernel
from mogndo_jax._engine import loop
from mogndo_jax._engine.programs import Build, Program, ProgramSpec
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.state import State
from mogndo_jax.algorithms import Algorithm

_LARGE = 2000  # values; copying more in and out of a vector costs more than it saves
_WHOLE, _REAL, _ALONE = range(3)


class _Carry(NamedTuple):
    evaluations: Any  # first, so that the host finds it at once
    algorithm: Algorithm
    key: Any
    state: State  # without its starting points


class _Layout(NamedTuple):
    """How a carry is packed: each leaf's shape and type, and which vector holds it, if any."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype, int], ...]

    @classmethod
    def of(cls, carry: _Carry) -> "_Layout":
        def way(leaf: Any) -> int:
            if leaf.size < _LARGE and leaf.dtype in (np.bool_, np.int32, np.uint32):
                return _WHOLE
            return _REAL if leaf.size < _LARGE and leaf.dtype == jnp.result_type(float) else _ALONE

        leaves, structure = jax.tree.flatten(shapes_of(carry))
        return cls(structure, tuple((leaf.shape, leaf.dtype, way(leaf)) for leaf in leaves))

    def pack(self, carry: _Carry, numpy: Any) -> list[Any]:
        ways: list[list[Any]] = [[], [], []]
        for leaf, (_, dtype, way) in zip(jax.tree.leaves(carry), self.leaves, strict=True):
            ways[way].append(leaf if way == _ALONE else numpy.asarray(leaf, dtype))

        def join(small: list[list[Any]]) -> list[Any]:
            whole = [leaf.astype(np.int32) for leaf in small[_WHOLE]]
            return [numpy.concatenate([a.ravel() for a in way]) for way in (whole, small[_REAL])]

        return [*one_kernel(join, ways[:_ALONE]), *ways[_ALONE]]

    def packed_shapes(self) -> list[Any]:
        """The shapes of what `pack` gives."""
        sizes = [
            sum(math.prod(shape) for shape, _, way in self.leaves if way == own)
            for own in (_WHOLE, _REAL)
        ]
        vectors = [((sizes[_WHOLE],), np.int32), ((sizes[_REAL],), jnp.result_type(float))]
        alone = [(shape, dtype) for shape, dtype, way in self.leaves if way == _ALONE]
        return [jax.ShapeDtypeStruct(*kind) for kind in vectors + alone]

    def unpack(self, packed: list[Any]) -> _Carry:
        small, alone = iter(one_kernel(self._split, packed[:_ALONE])), iter(packed[_ALONE:])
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


def step(
    packed: Any, request: Request, response: Response, start: Any, parts: Any, layout: _Layout
) -> Any:
    """`parts` (2,) says whether to tell, and whether to ask. `start` is for that asking."""
    _, algorithm, key, state = layout.unpack(packed)
    state = state._replace(start=start)

    def tell(state: State) -> State:
        return loop.tell(algorithm, key, request, response, state)

    def ask(pair: tuple[Request, State]) -> tuple[Request, State]:
        return loop.ask(algorithm, key, pair[1])

    state = loop.end_block_if_due(algorithm, key, cond_in_place(parts[0], tell, state))
    request, state = cond_in_place(parts[1], ask, (request, state))
    return layout.pack(
        _Carry(state.evaluations, algorithm, key, _without_start(state)), jnp
    ), request


def _without_start(state: State) -> State:
    return state._replace(start=None)  # type: ignore[arg-type]


class StepProgram:
    """The program that takes one job's packed state a generation further."""

    def __init__(
        self,
        algorithm: Algorithm,
        key: Any,
        state: State,
        request: Request,
        response: Response,
        build: Build,
    ) -> None:
        """Only the shapes of `state`, `request` and `response` are used."""
        self._fixed, self._shapes = (algorithm, key), shapes_of((request, response))
        # A traced function's loop waits for nothing but the count, so it must not run ahead.
        traits, size = algorithm._run_traits, algorithm.population_size
        whole = traits.is_regular and traits.least_cost == size
        self.cost = size if whole and response.missing is not None else None
        self.layout = _Layout.of(_Carry(state.evaluations, algorithm, key, _without_start(state)))
        packed = self.layout.packed_shapes()
        self.parts = {
            (tell, ask): jax.device_put(np.array([tell, ask]))
            for tell in (False, True)
            for ask in (False, True)
        }
        start = jax.ShapeDtypeStruct((1, *state.start.shape[1:]), state.start.dtype)
        arguments = packed, request, response, start, self.parts[True, True]
        self.program: Program = ProgramSpec(step, build, *arguments, layout=self.layout).program()

    def enter(self, state: State) -> "PackedState":
        packed = self.layout.pack(
            _Carry(state.evaluations, *self._fixed, _without_start(state)), np
        )
        blanks = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), self._shapes)
        start = _Start(state.start, int(state.generation) if len(state.start) > 1 else 0)
        return self.step((packed, *blanks), start, telling=False)

    def step(
        self, inputs: tuple[Any, ...], start: "_Start", telling: bool, spent: int | None = None
    ) -> "PackedState":
        outputs = self.program(*inputs, start.rows, self.parts[telling, True])
        return PackedState(self, inputs, start, telling, spent, *outputs)


@dataclass(frozen=True)
class _Start:
    """A state's starting points, of which a step gets one generation's."""

    whole: Any
    generation: int

    @functools.cached_property
    def rows(self) -> Any:
        if len(self.whole) == 1:
            return self.whole
        return jax.device_put(
            np.asarray(self.whole)[min(self.generation, len(self.whole) - 1), None]
        )

    def following(self) -> "_Start":
        is_last = self.generation >= len(self.whole) - 1
        return self if is_last else _Start(self.whole, self.generation + 1)


@dataclass(frozen=True)
class PackedState:
    """A state, and the `request` that it makes. It is immutable, so Ctrl-C cannot tear it."""

    stepper: StepProgram
    inputs: tuple[Any, ...]  # of the step that led here
    start: _Start
    telling: bool
    spent: int | None  # if the host can count the evaluations, it works on while the step runs
    packed: list[Any]
    request: Request

    @functools.cached_property
    def evaluations(self) -> int:
        return int(np.asarray(self.packed[_WHOLE])[0]) if self.spent is None else self.spent

    @property
    def state(self) -> State:
        """The state before it asked. Few steps need it, so the last one is repeated that far."""
        parts = self.stepper.parts[self.telling, False]
        packed, _ = self.stepper.program(*self.inputs, self.start.rows, parts)
        carry = self.stepper.layout.unpack([*map(np.asarray, packed[:_ALONE]), *packed[_ALONE:]])
        return carry.state._replace(start=self.start.whole)

    def told(self, response: Response, request: Request | None = None) -> "PackedState":
        """The `request` may have been amended."""
        request = self.request if request is None else request
        spent = self.stepper.cost and self.evaluations + self.stepper.cost
        return self.stepper.step(
            (self.packed, request, response), self.start.following(), True, spent
        )
