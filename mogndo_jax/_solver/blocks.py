"""When a solver's blocks of generations end. That is known before a run, so a GPU need not wait."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp


@jax.tree_util.register_static
@dataclass(frozen=True)
class Blocks:
    """Each generation before the `first` is a block by itself. From there on, they have a `length`.

    With `length=4` and `first=3`, where each bar is a call of `Solver.upkeep`:

        0 | 1 | 2 | 3 4 5 6 | 7 8 9 10 | ...
    """

    length: int = 1
    first: int = 0

    def left(self, generation: Any) -> Any:
        """The generations from this one to the end of its block. It may be traced."""
        return 1 + (generation >= self.first) * ((self.first - generation - 1) % self.length)

    def before_whole(self, generation: Any) -> Any:
        """The generations from this one to the beginning of a block of the full length."""
        return jnp.maximum(self.first - generation, (self.first - generation) % self.length)
