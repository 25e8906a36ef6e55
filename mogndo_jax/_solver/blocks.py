"""When a solver's blocks of generations end. That is known before a run, so a GPU need not wait."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp


@jax.tree_util.register_static
@dataclass(frozen=True)
class Blocks:
    """Pairs of a generation and the length that blocks have from there on. Both must ascend.

    With `((0, 1), (2, 2), (6, 3))`, where each bar is a call of `Solver.upkeep`:

        0 | 1 | 2 3 | 4 5 | 6 7 8 | 9 10 11 | ...
    """

    lengths: tuple[tuple[int, int], ...] = ((0, 1),)

    @property
    def longest(self) -> int:
        return self.lengths[-1][1]

    def left(self, generation: Any) -> Any:
        """The generations from this one to the end of its block. It may be traced."""
        left = 1
        for first, length in self.lengths:
            left += (generation >= first) * (length - (generation - first) % length - left)
        return left

    def before_longest(self, generation: Any) -> Any:
        """The generations from this one to the beginning of a block of the full length."""
        ahead = self.lengths[-1][0] - generation
        return jnp.maximum(ahead, ahead % self.longest)
