"""What the engine must know of an algorithm before it runs, so that it tests for no class."""

from typing import NamedTuple

from mogndo_jax._search.blocks import Blocks


class Traits(NamedTuple):
    """The defaults are those of an algorithm that has only the public hooks."""

    # How its generations go.
    least_cost: int  # the fewest evaluations that one counts for; below N, the last is cut short
    most_cost: int
    blocks: Blocks | None = None  # their lengths, if it works in blocks of generations
    is_regular: bool = True  # whether costs and the ends of blocks are known without any values
    # How it is compiled.
    serves_any_constraints: bool = True  # whether one program serves with and without thresholds
    has_many_kernels: bool = False
    # What it does with points.
    has_models: bool = False  # it fits them to every point, replicates and those outside included
    avoids_repeats: bool = False  # whether the host may replace a design that was tried before
    reports_ties: bool = False  # whether a result may hold several designs for one trade-off
    reads_guides: bool = False  # see `Starts.guides`
    is_smoothable: bool = False  # whether a regression may take over from it under noise
    # What a wrapper adds.
    gradient_rule: str | None = None  # the identity of the rule, if its requests carry a `Loss`
    averages: bool = False  # whether it evaluates designs several times, against noise
    shares_luck: bool = False  # whether some rows of a generation get the same key

    @property
    def uses_gradients(self) -> bool:
        return self.gradient_rule is not None
