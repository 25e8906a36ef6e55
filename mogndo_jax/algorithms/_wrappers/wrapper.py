"""`Wrapper`: an algorithm that holds another, and passes on whatever it does not change."""

import copy
from collections.abc import Callable
from typing import Any, Self

from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.box import Box
from mogndo_jax._search.request import Response
from mogndo_jax._search.state import State
from mogndo_jax._search.traits import Traits
from mogndo_jax.algorithms._algorithm import Algorithm


class Wrapper(Algorithm):
    """An algorithm around a `base` algorithm, whose memory it keeps in `state.memory.base`."""

    base: Algorithm

    @classmethod
    def around(cls, base: Algorithm, **fields: Any) -> Self:
        """A wrapper of `base`, with the same population and archive sizes."""
        sizes = {"population_size": base.population_size, "archive_size": base.archive_size}
        return cls(base=base, **sizes, **fields)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.base.name

    def inner(self, state: State) -> State:
        """The state as the base sees it."""
        return state._replace(memory=state.memory.base)

    def outer(self, inner: State, state: State) -> State:
        """The base's new state, with the wrapper's memory and budget from `state`."""
        return inner._replace(memory=state.memory._replace(base=inner.memory), budget=state.budget)

    @property
    def _run_traits(self) -> Traits:
        return self.base._run_traits._replace(
            is_regular=False, serves_any_constraints=False, has_many_kernels=True
        )

    def _run_box(self, box: Box) -> Box:
        """Keep every constraint apart. A wrapper has programs of its own in any case."""
        return box

    def _run_absorb(
        self,
        draw: Stream,
        points: Points,
        response: Response,
        state: State,
        compete: Array | bool = True,
    ) -> State:
        inner = self.base._run_absorb(draw, points, response, self.inner(state), compete)
        return self.outer(inner, state)

    def _run_block_ends_at(self, state: State) -> Array | None:
        return self.base._run_block_ends_at(self.inner(state))

    def _run_end_block(self, draw: Stream, state: State) -> State:
        return self.outer(self.base._run_end_block(draw, self.inner(state)), state)

    def _run_front(self, state: State) -> Points:
        return self.base._run_front(self.inner(state))

    def _run_finalists(self, points: Points, size: int, box: Box) -> Points:
        return self.base._run_finalists(points, size, box)

    def _run_key_rows(self, state: State) -> Array:
        return self.base._run_key_rows(self.inner(state))


def innermost(algorithm: Algorithm) -> Algorithm:
    """The algorithm that the user chose, inside any wrappers."""
    return innermost(algorithm.base) if isinstance(algorithm, Wrapper) else algorithm


def with_innermost(algorithm: Algorithm, change: Callable[[Algorithm], Algorithm]) -> Algorithm:
    """The same wrappers around `change(innermost(algorithm))`."""
    if not isinstance(algorithm, Wrapper):
        return change(algorithm)
    wrapper = copy.copy(algorithm)
    vars(wrapper)["base"] = with_innermost(algorithm.base, change)
    return wrapper
