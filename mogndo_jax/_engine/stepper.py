"""`Stepper`: one call from the host tells the last values, and asks for more points.

JAX spends longer on passing a state's eighty arrays in and out than on the generation itself, so
all the small ones travel in two vectors. The large ones are overwritten in place.
"""

import functools
import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._base.xla import cond_in_place, one_kernel, unfused
from mogndo_jax._engine import loop
from mogndo_jax._engine.programs import Build, Program, ProgramSpec
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.state import State
from mogndo_jax.algorithms import Algorithm

_LARGE = 2000  # elements; packing a larger array costs more in copies than it saves
_LARGE_ON_A_GPU = 100  # there, each packed leaf takes a kernel of its own in every step
# Where a leaf travels: in the vector of integers, in that of floats, or as an array of its own.
_INTEGERS, _FLOATS, _ALONE = range(3)


class _Carry(NamedTuple):
    """Everything that passes from one step to the next."""

    evaluations: Array  # the first leaf, so that the host reads it without unpacking
    algorithm: Algorithm
    key: AnyArray
    state: State  # without its starting points


class _Layout(NamedTuple):
    """How a carry is packed: each leaf's shape and type, and which vector holds it, if any."""

    structure: PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype, int], ...]

    @classmethod
    def of(cls, carry: _Carry, large: int) -> "_Layout":
        """The layout that packs the leaves with fewer than `large` elements."""

        def group(leaf: jax.ShapeDtypeStruct) -> int:
            if leaf.size < large and leaf.dtype in (np.bool_, np.int32, np.uint32):
                return _INTEGERS
            return _FLOATS if leaf.size < large and leaf.dtype == jnp.result_type(float) else _ALONE

        leaves, structure = jax.tree.flatten(shapes_of(carry))
        return cls(structure, tuple((leaf.shape, leaf.dtype, group(leaf)) for leaf in leaves))

    def pack(self, carry: _Carry, numpy: ModuleType) -> list[AnyArray]:
        """The vector of integers, the vector of floats, and then the leaves that stay alone."""
        groups: list[list[Any]] = [[], [], []]
        for leaf, (_, dtype, group) in zip(jax.tree.leaves(carry), self.leaves, strict=True):
            groups[group].append(leaf if group == _ALONE else numpy.asarray(leaf, dtype))

        def join(small: list[list[Any]]) -> list[Any]:
            integers = [leaf.astype(np.int32) for leaf in small[_INTEGERS]]
            return [
                numpy.concatenate([a.ravel() for a in group])
                for group in (integers, small[_FLOATS])
            ]

        return [*one_kernel(join, groups[:_ALONE]), *groups[_ALONE]]

    def packed_shapes(self) -> list[jax.ShapeDtypeStruct]:
        """The shapes of what `pack` gives."""
        sizes = [
            sum(math.prod(shape) for shape, _, group in self.leaves if group == own)
            for own in (_INTEGERS, _FLOATS)
        ]
        vectors = [((sizes[_INTEGERS],), np.int32), ((sizes[_FLOATS],), jnp.result_type(float))]
        alone = [(shape, dtype) for shape, dtype, group in self.leaves if group == _ALONE]
        return [jax.ShapeDtypeStruct(*kind) for kind in vectors + alone]

    def unpack(self, packed: list[AnyArray]) -> _Carry:
        small, alone = iter(one_kernel(self._split, packed[:_ALONE])), iter(packed[_ALONE:])
        return jax.tree.unflatten(
            self.structure,
            [next(alone if group == _ALONE else small) for _, _, group in self.leaves],
        )

    def _split(self, vectors: list[AnyArray]) -> list[AnyArray]:
        leaves, starts = [], [0, 0]
        for shape, dtype, group in self.leaves:
            if group != _ALONE:
                first, starts[group] = starts[group], starts[group] + math.prod(shape)
                leaves.append(vectors[group][first : starts[group]].reshape(shape).astype(dtype))
        return leaves


def step(
    request: Request,
    response: Response,
    start: Array,
    telling: Array,
    packed: list[AnyArray],
    layout: _Layout,
) -> tuple[list[AnyArray], Request, dict[int, Array]]:
    """Tell the response if `telling`, end a block if that is due, and ask.

    `start` holds the starting points of the generation that is asked for.

    Returns:
        The packed state after asking; the request; and the earlier values of the few arrays that
        asking has changed, by their indices among the state's leaves.
    """
    _, algorithm, key, state = layout.unpack(packed)

    def tell(state: State) -> State:
        return loop.tell(algorithm, key, request, response, state)

    @unfused
    def ask(
        algorithm: Algorithm, key: AnyArray, state: State
    ) -> tuple[State, Request, dict[int, Array]]:
        request, asked = loop.bare_ask(algorithm, key, state)
        before, after = (jax.tree.leaves(_without_start(each)) for each in (state, asked))
        return asked, request, {at: old for at, old in enumerate(before) if old is not after[at]}

    state = cond_in_place(telling, tell, state._replace(start=start))
    state, following, earlier = ask(algorithm, key, loop.end_block_if_due(algorithm, key, state))
    carry = _Carry(state.evaluations, algorithm, key, _without_start(state))
    return layout.pack(carry, jnp), following, earlier


def _copied(leaf: PyTree) -> PyTree:
    return jax.device_put(leaf, may_alias=False) if isinstance(leaf, Array) else leaf


def _without_start(state: State) -> State:
    return state._replace(start=None)  # type: ignore[arg-type]


class Stepper:
    """The program that takes one job's packed state a generation further."""

    def __init__(
        self,
        algorithm: Algorithm,
        key: AnyArray,
        state: State,
        request: Request,
        response: Response,
        build: Build,
        *,
        in_place: bool,
        on_accelerator: bool,
    ) -> None:
        """Only the shapes of `state`, `request` and `response` are used."""
        self._fixed, self._shapes = (algorithm, key), shapes_of((request, response))
        # A host that counts the evaluations itself need not wait for a step. With a traced function
        # (no `missing`), reading the count is the only wait, and keeps the host from running ahead.
        traits, size = algorithm._run_traits, algorithm.population_size
        is_counted = traits.is_regular and traits.least_cost == size
        self._cost = size if is_counted and response.missing is not None else None
        carry = _Carry(state.evaluations, algorithm, key, _without_start(state))
        self._layout = _Layout.of(carry, _LARGE_ON_A_GPU if on_accelerator else _LARGE)
        self._telling = jax.device_put(np.True_)
        packed = self._layout.packed_shapes()
        start = jax.ShapeDtypeStruct((1, *state.start.shape[1:]), state.start.dtype)
        build = build._replace(donated=len(packed[_ALONE:]) if in_place else 0)
        arguments = request, response, start, self._telling, packed
        self.spec = ProgramSpec(step, build, *arguments, layout=self._layout)

    @functools.cached_property
    def program(self) -> Program:
        return self.spec.program()

    def enter(self, state: State) -> "Position":
        """Pack a state, end a block if that is due, and ask. Large arrays may be donated."""
        # An algorithm may hold the user's own arrays, which donating would delete.
        algorithm, key = jax.tree.map(_copied, self._fixed)
        carry = _Carry(state.evaluations, algorithm, key, _without_start(state))
        blanks = jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), self._shapes)
        start = _Start(state.start, int(state.generation) if len(state.start) > 1 else 0)
        outputs = self.program(*blanks, start.rows, np.False_, self._layout.pack(carry, np))
        return Position(self._layout, start, None, *outputs)  # the host has no count yet

    def step(self, old: "Position", request: Request, response: Response) -> "Position":
        """Tell the response, and ask again. The `old` position's large arrays may be donated."""
        start, spent = old.start.following(), self._cost and old.evaluations + self._cost
        outputs = self.program(request, response, start.rows, self._telling, old.packed)
        return Position(self._layout, start, spent, *outputs)


@dataclass(frozen=True)
class _Start:
    """All starting points of a state, and the generation whose `rows` the next step gets."""

    whole: Array
    generation: int

    @functools.cached_property
    def rows(self) -> Array:
        if len(self.whole) == 1:
            return self.whole
        return jax.device_put(
            np.asarray(self.whole)[min(self.generation, len(self.whole) - 1), None]
        )

    def following(self) -> "_Start":
        is_last = self.generation >= len(self.whole) - 1
        return self if is_last else _Start(self.whole, self.generation + 1)


@dataclass(frozen=True)
class Position:
    """Where a search stands between two steps: a packed state that has made its `request`."""

    layout: _Layout
    start: _Start
    spent: int | None  # the evaluations, if the host has counted them
    packed: list[AnyArray]
    request: Request
    earlier: dict[int, Array]  # the leaves that asking changed, as they were before

    @functools.cached_property
    def evaluations(self) -> int:
        return int(np.asarray(self.packed[_INTEGERS])[0]) if self.spent is None else self.spent

    @property
    def state(self) -> State:
        """The state before it asked."""
        small = map(np.asarray, self.packed[:_ALONE])
        leaves, form = jax.tree.flatten(self.layout.unpack([*small, *self.packed[_ALONE:]]).state)
        before = [self.earlier.get(at, leaf) for at, leaf in enumerate(leaves)]
        return jax.tree.unflatten(form, before)._replace(start=self.start.whole)
