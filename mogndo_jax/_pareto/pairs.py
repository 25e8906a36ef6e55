"""Ranking, counting and drawing, each in the form that is fastest for its size.

On a few hundred values, comparing all pairs beats sorting several times over. Beyond that,
sorting keeps the cost at N log N.
"""

import functools
import operator
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import by_platform, materialize
from mogndo_jax._pareto.points import take

FEW = 600  # up to this many values, compare all pairs
_PAIRS_AT_ONCE = 2**22  # the most pairs that `for_each` holds in memory
PAIRS_IN_A_KERNEL = 2**32  # the most pairs that a GPU reduces without a loop
_ROWS_AT_ONCE = 128  # the rows that `reduce_first` takes at a time on a CPU
_MAX_TAGGED = 2**15  # the most values for `_tagged`, which then blurs differences below 0.4 %


def for_each(
    function: Callable[[PyTree], PyTree], rows: PyTree, others: int, at_once: int = _PAIRS_AT_ONCE
) -> PyTree:
    """Map `function` over `rows` in bounded memory. Each call looks at `others` values."""
    if len(jax.tree.leaves(rows)[0]) * others <= at_once:
        return jax.vmap(function)(rows)
    return lax.map(function, rows, batch_size=max(1, at_once // others))


def reduce_each(function: Callable[[PyTree], PyTree], rows: PyTree, others: int) -> PyTree:
    """`for_each` for a function that only reduces over the others, so a GPU stores no pairs."""
    bounded = functools.partial(for_each, function, rows, others)
    if len(jax.tree.leaves(rows)[0]) * others <= _PAIRS_AT_ONCE:
        return bounded()
    return by_platform(bounded, functools.partial(bounded, at_once=PAIRS_IN_A_KERNEL))


def reduce_first(
    function: Callable[[PyTree], Array], rows: PyTree, others: int, number: Array
) -> Array:
    """`reduce_each` where only the first `number` rows matter. A CPU skips most of the rest."""
    total, rows = len(jax.tree.leaves(rows)[0]), materialize(rows)
    size = min(_ROWS_AT_ONCE, total)

    def add(block: Array, values: Array) -> Array:
        own = jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, block * size, size), rows)
        found = materialize(jax.vmap(function)(materialize(own)))
        return lax.dynamic_update_slice_in_dim(values, found, block * size, 0)

    def in_blocks() -> Array:
        zeros = jnp.zeros_like(jax.eval_shape(jax.vmap(function), rows))
        return lax.fori_loop(0, (number + size - 1) // size, add, zeros)

    return by_platform(in_blocks, lambda: reduce_each(function, rows, others))


def columns(table: Array) -> list[Array]:
    """The columns of (..., M). Looping over them in Python keeps the long axis vectorized."""
    return [lax.index_in_dim(table, k, -1, keepdims=False) for k in range(table.shape[-1])]


def all_of(conditions: Iterable[Array]) -> Array:
    return functools.reduce(operator.and_, conditions)


def count(conditions: Array) -> Array:
    """The number of true entries along the last axis."""

    def summed(dtype: DTypeLike) -> Array:
        return jnp.sum(conditions, axis=-1, dtype=dtype).astype(jnp.int32)

    if jnp.shape(conditions)[-1] <= 3 * FEW:
        return materialize(summed(jnp.int32))
    # A GPU's compiler takes a signed sum for a matrix product, and spends minutes on its tiles.
    return materialize(by_platform(lambda: summed(jnp.int32), lambda: summed(jnp.uint32)))


def squared_distances(point: Iterable[Array], others: Iterable[Array]) -> Array:
    """The squared distances from one point to many, both given as columns.

    No matrix product is used, since a GPU would round that to TF32.
    """
    return functools.reduce(
        operator.add, ((a - b) ** 2 for a, b in zip(point, others, strict=True))
    )


def _indices(values: Array) -> Array:
    return jnp.arange(values.shape[-1], dtype=jnp.int32)


def _tagged(values: Array) -> tuple[Array, int]:
    """Values >= 0 as distinct integers whose lowest bits hold the index, and those bits' mask.

    The order is kept, except that near ties go to the lower index. One integer comparison then does
    the work of three.
    """
    low_bits = (1 << (values.shape[-1] - 1).bit_length()) - 1
    return bits_of(jnp.abs(values)) & ~low_bits | _indices(values), low_bits


def first_minimum(values: Array) -> Array:
    """`argmin` over the last axis for values >= 0, as a plain minimum, which vectorizes."""
    if values.shape[-1] > _MAX_TAGGED:
        return jnp.argmin(values, axis=-1).astype(jnp.int32)
    tagged, low_bits = _tagged(values)
    return jnp.min(tagged, axis=-1) & low_bits


def first_minima(values: Array, number: int) -> Array:
    """The indices of the `number` least of values (N,) >= 0, least first."""
    if len(values) > _MAX_TAGGED:
        return lax.top_k(-values, number)[1]
    tagged, low_bits = _tagged(values)

    def following(floor: Array, _: None) -> tuple[Array, Array]:
        """Find the least tag from `floor` on. Lower ones wrap; a mask would not vectorize."""
        least = floor + jnp.min((tagged - floor).astype(jnp.uint32)).astype(jnp.int32)
        return least + 1, least & low_bits

    def in_turn() -> Array:
        return lax.scan(following, jnp.int32(0), length=number)[1]

    def merged() -> Array:
        """One reduction over sorted lists, each of which begins with a single value."""
        most = np.int32(np.iinfo(np.int32).max)
        lists = [tagged] + [jnp.full_like(tagged, most)] * (number - 1)
        return jnp.stack(lax.reduce(lists, [most] * number, _least_of_both, [0])) & low_bits

    def ranked() -> Array:
        places = jnp.sum(tagged < tagged[:, None], axis=1, dtype=jnp.int8)
        return jnp.sum(
            (places == jnp.arange(number)[:, None]) * _indices(values), axis=1, dtype=jnp.int32
        )

    # A GPU gets no loop, since each turn would take four kernels.
    few = len(values) <= jnp.iinfo(jnp.int8).max
    return by_platform(in_turn, ranked if few else merged)


def _least_of_both(first: list[Array], second: list[Array]) -> list[Array]:
    """The lesser half of two ascending lists of one length, ascending."""
    return [
        functools.reduce(jnp.minimum, map(jnp.maximum, first[:k], second[:k][::-1]), least)
        for k, least in enumerate(map(jnp.minimum, first, second))
    ]


def last_maximum(values: Array, barred: Array, max_length: int = 0) -> Array:
    """The index of the largest of values (N,) >= 0, or -1 if there is none.

    An entry is left out if its value or its integer in `barred` is negative; a mask would not
    vectorize. The index replaces each value's lowest bits, so near ties go to the higher index.
    Bits are reserved for `max_length` indices, so that near ties do not depend on N.
    """
    low_bits = (1 << (max(values.shape[-1], max_length) - 1).bit_length()) - 1
    tagged = bits_of(values) & ~low_bits | _indices(values) | barred & np.int32(-(2**31))
    return jnp.where((best := jnp.max(tagged)) < 0, -1, best & low_bits)


def bits_of(values: Array) -> Array:
    """The bits of float32 values as int32, which compare faster.

    The sign is kept, and so is the order of values >= 0.
    """
    return lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)


def from_bits(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float32)


def largest(values: Array, number: ArrayLike) -> Array:
    """A mask (N,) of the `number` largest of values >= 0."""
    if len(values) > FEW:
        order = jnp.argsort(values, descending=True)
        return jnp.zeros(len(values), bool).at[order].set(jnp.arange(len(values)) < number)
    tagged = materialize(_tagged(values)[0])
    return count(tagged > tagged[:, None]) < number


def search(ascending: Array, queries: Array) -> Array:
    """For each query, how many values lie below it; at most the last index."""
    if len(ascending) > FEW:
        below = jnp.searchsorted(ascending, queries).astype(jnp.int32)
    else:
        below = count(materialize(ascending) < materialize(queries)[..., None])
    return materialize(jnp.minimum(below, len(ascending) - 1))


def first_true(mask: Array, size: int) -> tuple[Array, Array]:
    """The indices of the first `size` true entries, and a mask of the indices that are valid."""
    wanted = jnp.arange(size, dtype=jnp.int32)
    running = running_sum(mask.astype(jnp.int32))

    def scattered() -> Array:
        places = materialize(jnp.where(mask, running - 1, size))
        return jnp.zeros(size, jnp.int32).at[places].set(_indices(mask), mode="drop")

    def compared() -> Array:
        return count(running <= wanted[:, None]) * (wanted < running[-1])

    indices = by_platform(scattered, compared) if len(mask) <= FEW else scattered()
    return indices, wanted < running[-1]


def running_sum(values: Array) -> Array:
    """`cumsum` of integers (N,), in one kernel on a GPU. XLA's own takes up to eight."""

    def compared() -> Array:
        # A small triangle is a constant, which saves a kernel. A large constant would be slow.
        index = np.arange(len(values)) if len(values) <= FEW else _indices(values)
        earlier = index <= index[:, None]
        return jnp.sum(jnp.where(earlier, materialize(values), 0), axis=1, dtype=values.dtype)

    if len(values) > 3 * FEW:
        return jnp.cumsum(values)
    return by_platform(lambda: jnp.cumsum(values), compared)


def roulette(uniform: Array, weights: Array) -> Array:
    """One index for each uniform number, with probability proportional to its weight."""
    return roulette_without_replacement(uniform[None], weights)[0]


def roulette_without_replacement(uniform: Array, weights: Array) -> list[Array]:
    """Draw K indices by their weights for each column of uniform (K, Q).

    The K indices differ from each other for as long as any weight is left.
    """
    # A parallel running sum rounds unevenly, which could give a zero weight a sliver of the wheel.
    # Integers add exactly.
    fraction = weights / jnp.maximum(jnp.sum(weights), 1e-37)
    shares = jnp.maximum((fraction * 2**30).astype(jnp.int32), weights > 0)
    running = running_sum(shares)
    chosen: list[Array] = []
    taken: list[Array] = []
    left = running[-1]
    for numbers in uniform:
        drawn = jnp.clip((numbers * left).astype(jnp.int32) + 1, 1, left)
        for earlier in taken:  # step over the stretches of the wheel that were drawn before
            width = take(shares, earlier)
            drawn += jnp.where(drawn > take(running, earlier) - width, width, 0)
        index = search(running, drawn)
        chosen.append(jnp.where(left > 0, index, chosen[0]) if chosen else index)
        taken, left = insert_sorted(taken, index), left - take(shares, index)
    return chosen


def insert_sorted(ascending: list[Array], new: Array) -> list[Array]:
    """Add `new` to a short list of arrays that ascend element by element."""
    merged = []
    for old in ascending:
        merged.append(jnp.minimum(old, new))
        new = jnp.maximum(old, new)
    return [*merged, new]


def group_sizes(groups: Array) -> Array:
    """How many entries share each entry's group."""
    groups = materialize(groups)
    if len(groups) <= FEW:
        return count(groups == groups[:, None])
    ordered = jnp.sort(groups)
    sizes = jnp.searchsorted(ordered, groups, side="right") - jnp.searchsorted(ordered, groups)
    return sizes.astype(jnp.int32)


def group_counts(groups: Array, size: int) -> Array:
    """The number of entries (size,) in each group. Labels from `size` on are left out."""
    if size * len(groups) <= FEW**2:
        return count(materialize(groups) == jnp.arange(size, dtype=jnp.int32)[:, None])
    return jnp.zeros(size, jnp.int32).at[groups].add(1, mode="drop")


def running_group_sums(groups: Array, order: Array, values: Array) -> Array:
    """For each entry, the sum of `values` over its group up to and including itself in `order`."""
    groups, order = materialize((groups, order))
    if len(groups) <= FEW:
        included = (groups == groups[:, None]) & (order <= order[:, None])
        return materialize(jnp.sum(jnp.where(included, values, 0), axis=1, dtype=values.dtype))

    def add(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return right[0], right[1] + jnp.where(left[0] == right[0], left[1], 0)

    index, values = jnp.lexsort((order, groups)), jnp.broadcast_to(values, groups.shape)
    _, sums = lax.associative_scan(add, (take(groups, index), take(values, index)))
    return jnp.zeros_like(values).at[index].set(sums)


def group_minima(groups: Array, values: Array, size: int) -> tuple[Array, Array]:
    """For each of `size` groups, its least value and the index that holds it.

    An empty group gets infinity and the last index.
    """
    groups, values = materialize((groups, values))
    last = len(values) - 1

    def scattered() -> tuple[Array, Array]:
        least = jnp.full(size, jnp.inf, values.dtype)
        least = least.at[groups].min(values, mode="promise_in_bounds")
        index = jnp.where(values == take(least, groups), _indices(values), last)
        return least, jnp.full(size, last, jnp.int32).at[groups].min(
            index, mode="promise_in_bounds"
        )

    def compared() -> tuple[Array, Array]:
        member = groups == jnp.arange(size, dtype=jnp.int32)[:, None]
        pairs = jnp.where(member, values, jnp.inf), jnp.where(member, _indices(values), last)
        return lax.reduce(
            pairs, (jnp.asarray(jnp.inf, values.dtype), jnp.int32(last)), _lesser, [1]
        )

    # A scatter takes a GPU three kernels.
    return by_platform(scattered, compared) if size * len(values) <= FEW**2 else scattered()


def _lesser(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    first = (a[0] < b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
    return jnp.where(first, a[0], b[0]), jnp.where(first, a[1], b[1])


def leads_its_group(groups: Array, values: Array, size: int) -> Array:
    """Whether each entry (N,) is the first with the least value in its group, of `size` groups."""
    index = _indices(values)
    if len(values) > FEW:
        return take(group_minima(groups, values, size)[1], groups) == index
    groups = materialize(groups)
    return count((groups == groups[:, None]) & _precedes(values)) == 0


def _precedes(values: Array) -> Array:
    """(N, N): whether the column's entry comes before the row's. Ties go to the lower index."""
    index, keys = _indices(values), materialize(_as_integers(values))
    return keys - (index < index[:, None]) < keys[:, None]


def _as_integers(values: Array) -> Array:
    """Integers in the order of the values. Subtracting 1 breaks a tie, saving two comparisons."""
    if jnp.issubdtype(values.dtype, jnp.integer):
        return values
    bits = lax.bitcast_convert_type(values, np.dtype(f"int{8 * values.dtype.itemsize}"))
    return jnp.where(bits < 0, jnp.iinfo(bits.dtype).min - bits, bits)


def row_sums(table: Array) -> Array:
    """The sum over a short last axis, as additions that fuse with their neighbours."""
    return functools.reduce(operator.add, columns(table))


def row_maxima(table: Array) -> Array:
    return functools.reduce(jnp.maximum, columns(table))


def ranks(values: Array) -> Array:
    """Each value's place (N,) in ascending order, from 0. Ties go to the lower index."""
    values, index = materialize(values), _indices(values)
    if len(values) > FEW:
        return jnp.zeros_like(index).at[jnp.argsort(values)].set(index)
    return count(_precedes(values))


def ranks_by(first: Array, second: Array) -> Array:
    """Each entry's place (N,) in the order of `first`, and then of `second`."""
    first, second, index = *materialize((first, second)), _indices(first)
    if len(first) > FEW:
        return jnp.zeros_like(index).at[jnp.lexsort((second, first))].set(index)
    return count((first < first[:, None]) | ((first == first[:, None]) & _precedes(second)))


def least_by(first: Array, second: Array, number: int) -> Array:
    """A mask (N,) of the `number` entries that `ranks_by` puts first."""
    return ranks_by(first, second) < number


def is_repeat(values: Array) -> Array:
    """Whether an earlier entry (N,) has the same value."""
    index = _indices(values)
    if len(values) <= FEW:
        return count((values == values[:, None]) & (index < index[:, None])) > 0
    ordered, order = lax.sort((values, index), num_keys=2)
    return jnp.zeros(len(values), bool).at[order[1:]].set(ordered[1:] == ordered[:-1])
