"""The way on an accelerator: the host queues block after block, and does not wait between them.

A loop on the device would make the host wait at every turn, to learn whether there is another.
Its programs write into their state, so there is never a second copy of it.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax

from mogndo_jax._engine import loop
from mogndo_jax._engine.job import Setup
from mogndo_jax._engine.programs import ProgramSpec
from mogndo_jax._search.blocks import Blocks
from mogndo_jax._search.state import State
from mogndo_jax.algorithms import Algorithm

END_BLOCK = 0  # in place of a number of generations


def generations(setup: Setup, evaluate: Any, state: State, length: int) -> State:
    return loop.generations(setup.algorithm, setup.key, evaluate, state, length)


def end_block(setup: Setup, evaluate: Any, state: State) -> State:
    return loop.end_block(setup.algorithm, setup.key, state)


def parts(
    blocks: Blocks | None, spec: Callable[..., ProgramSpec], span: int
) -> dict[int, ProgramSpec]:
    """The programs by their generations. `spec(function, **static)` lifts one to its runs.

    An algorithm without blocks takes `span` generations at once. That spares one run many calls. A
    batch's generation outlasts a call, and does not repay a second program.
    """
    lengths = {1, blocks.longest if blocks else span}
    steps = {length: spec(generations, length=length) for length in lengths}
    return steps | {END_BLOCK: spec(end_block)} if blocks else steps


def schedule(algorithm: Algorithm, spent: int, until: int, span: int) -> Iterator[int]:
    """The parts that take a run from `spent` evaluations as far as fits within `until`."""
    size, blocks = algorithm.population_size, algorithm._run_traits.blocks
    longest = blocks.longest if blocks else span
    now = spent // size
    end = now + (until - algorithm._run_traits.least_cost - spent) // size + 1
    while now < end:
        left = blocks.left(now) if blocks else longest
        length = longest if left == longest <= end - now else 1
        yield from (length, END_BLOCK) if blocks and length == left else (length,)
        now += length


def advance(run: Callable[[int, State], State], order: Iterator[int], state: State) -> State:
    """`run(part, state)` for each part. It gives the state up, so postpone Ctrl-C meanwhile."""
    return jax.block_until_ready(functools.reduce(lambda old, part: run(part, old), order, state))
