"""`Traits`: what the engine must know of an algorithm, so that it never tests for a class."""

from typing import NamedTuple

from mogndo_jax._search.blocks import Blocks


class Traits(NamedTuple):
    """Static facts about an algorithm. The defaults suit one that has only the public hooks."""

    # Generations
    least_cost: int  # the fewest evaluations in a generation; below N, the last one is cut short
    most_cost: int  # the most evaluations that a generation counts for
    blocks: Blocks | None = None  # the blocks' lengths, if the algorithm works in blocks
    is_regular: bool = True  # whether costs and the ends of blocks are known without any values
    # Compilation
    serves_any_constraints: bool = True  # whether to use `Box.for_any_constraints`
    has_many_kernels: bool = False  # whether it is slow to compile; see `steps.compiles_fast`
    # Points
    has_models: bool = False  # whether it models all points, even replicates and out-of-box ones
    avoids_repeats: bool = False  # whether the host may replace a design that was tried before
    reports_ties: bool = False  # whether a result may hold several designs for one trade-off
    reads_guides: bool = False  # see `Starts.guides`
    is_smoothable: bool = False  # whether the `Smoother` may take over the search under noise
    # Wrappers
    gradient_rule: str | None = None  # `Descent.identity`, if requests carry a `Loss`
    averages: bool = False  # whether it evaluates designs several times, against noise
    shares_keys: bool = False  # whether some rows of a generation get the same random key

    @property
    def uses_gradients(self) -> bool:
        return self.gradient_rule is not None
