"""The schedule of an algorithm's blocks of generations. It is static, so no GPU waits for it."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


@jax.tree_util.register_static
@dataclass(frozen=True)
class Blocks:
    """Pairs of a generation and the length that blocks have from there on. Both must ascend.

    With `((0, 1), (2, 2), (6, 3))`, where each bar ends a block:

        0 | 1 | 2 3 | 4 5 | 6 7 8 | 9 10 11 | ...
    """

    lengths: tuple[tuple[int, int], ...] = ((0, 1),)
    short: int = 0  # a run of at most this many generations has blocks of one instead

    @property
    def longest(self) -> int:
        return self.lengths[-1][1]

    def left(self, generation: Any) -> Any:
        """The generations from this one to the end of its block. `generation` may be traced."""
        (first, length), *later = self.lengths
        for begins, longer in later:
            has_begun = generation >= begins  # used as a factor, to serve ints and tracers alike
            first, length = (
                first + has_begun * (begins - first),
                length + has_begun * (longer - length),
            )
        return length - (generation - first) % length

    def length_at(self, generation: Array, generations: Array) -> Array:
        """Like `left`, but 1 if the run is `short`. The run has `generations` in all."""
        left = self.left(generation)
        return jnp.where(generations <= self.short, 1, left) if self.short else left

    def before_longest(self, generation: Array | int) -> Array:
        """The generations from this one to the beginning of a block of the longest length."""
        ahead = self.lengths[-1][0] - generation
        return jnp.maximum(ahead, ahead % self.longest)
