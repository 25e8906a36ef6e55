"""Linear algebra from products alone. Decompositions would make a GPU wait for the host."""

import contextlib
import math
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.xla import by_platform, materialize

_RIDGE = 0.1
_MAX_ROUNDS = 500
_BLOCK = 16
_SMALL = 32


def product(left: Array, right: Array) -> Array:
    """A matrix product in full precision, which a GPU would otherwise round to TF32."""
    return jnp.matmul(left, right, precision="highest")


def small_product(left: Array, right: Array) -> Array:
    """`product` of stacks (S, I, K) and (S, K, J). On a CPU, small ones are a single kernel.

    A call of XLA's library for matrices costs more than so few multiplications do.
    """

    def add_term(total: Array, pair: tuple[Array, Array]) -> tuple[Array, None]:
        return total + pair[0][:, :, None] * pair[1][:, None], None

    def term_by_term(left: Array, right: Array) -> Array:
        left, right = materialize((left, right))
        zeros = jnp.zeros((*left.shape[:2], right.shape[2]), left.dtype)
        terms = jnp.moveaxis(left, 2, 0), jnp.moveaxis(right, 1, 0)
        return materialize(lax.scan(add_term, zeros, terms, unroll=True)[0])

    if max(*left.shape, *right.shape) > _SMALL:
        return product(left, right)
    return by_platform(term_by_term, product, left, right)


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """For tracing a user's function or its derivative, unless the user has chosen a precision.

    Our `vmap` turns `A @ x` into a product of matrices, of which a GPU would keep ten bits.
    """
    chosen = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    with jax.default_matmul_precision(chosen or "highest"):
        yield


def inverse(matrix: Array) -> Array:
    """Of a small matrix that needs no pivoting, as a positive definite one, by Gauss and Jordan."""

    def eliminate(pivot: Array, table: Array) -> Array:
        row = table[pivot] / table[pivot, pivot]
        return (table - table[:, pivot, None] * row[None]).at[pivot].set(row)

    size = len(matrix)
    table = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)])
    return lax.fori_loop(0, size, eliminate, table)[:, size:]


def inverse_cholesky(matrix: Array) -> Array:
    """L⁻¹ of a positive definite L Lᵀ (W, W), by block elimination. It is NaN if that fails.

    LAPACK's threads would spin while the cores are busy, as they are with simulations.
    """
    if (size := len(matrix)) == 1:
        return lax.rsqrt(matrix)
    block, index = math.gcd(size, _BLOCK) if size > _BLOCK else 1, jnp.arange(size)

    def eliminate(step: Array, table: Array) -> Array:
        """The finished columns hold L⁻¹, and the others the Schur complement."""
        first, own = step * block, index // block == step
        rows = lax.dynamic_slice_in_dim(table, first, block)
        corner = inverse_cholesky(lax.dynamic_slice_in_dim(rows, first, block, axis=1))
        rows = product(corner, jnp.where(own, index - first == index[:block, None], rows))
        factor = jnp.where(index >= first + block, rows, 0)
        table = jnp.where(own, 0, table) - product(factor.T, rows)
        return lax.dynamic_update_slice_in_dim(table, rows - factor, first, 0)

    return lax.fori_loop(0, size // block, eliminate, matrix)


def solve_positive(apply: Callable[[Array], Array], target: Array) -> Array:
    """The vector that a positive definite `apply` takes to `target`, by conjugate gradients."""

    def solve(apply: Callable[[Array], Array], target: Array) -> Array:
        size = jnp.max(jnp.abs(target)) + 1e-37

        def unfinished(carry: tuple[Array, ...]) -> Array:
            return (carry[0] < min(2 * len(target) + 2, _MAX_ROUNDS)) & (carry[4] > 1e-10)

        def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            turn, found, rest, heading, before = carry
            effect = apply(heading)
            sound = (curvature := product(heading, effect)) > 0
            length = before / jnp.where(sound, curvature, 1)
            rest = jnp.where(sound, rest - length * effect, 0)
            square = product(rest, rest)
            found = jnp.where(sound, found + length * heading, found)
            return turn + 1, found, rest, rest + square / before * heading, square

        rest = target / size
        first: tuple[Array, ...] = (
            jnp.int32(0),
            jnp.zeros_like(rest),
            rest,
            rest,
            product(rest, rest),
        )
        return size * lax.while_loop(unfinished, improve, first)[1]

    return lax.custom_linear_solve(apply, target, solve, symmetric=True)


def least_squares(rows: Array, targets: Array, rounds: int) -> Array:
    """Coefficients (D, K) that take rows (N, D) of about unit length toward targets (N, K).

    These are a few conjugate gradients: stopping early keeps them from fitting noise.
    """

    columns = materialize(rows.T)  # a product is twice as fast with that stored

    def improve(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        found, rest, heading, before = carry
        downhill = product(columns, rest) - _RIDGE * found
        steepness = jnp.sum(downhill**2, axis=0, keepdims=True)
        heading = downhill + steepness / (before + 1e-37) * heading
        effect = product(rows, heading)
        curvature = jnp.sum(effect**2, axis=0) + _RIDGE * jnp.sum(heading**2, axis=0)
        length = steepness / (curvature[None] + 1e-37)
        return found + length * heading, rest - length * effect, heading, steepness

    zeros = jnp.zeros((rows.shape[1], targets.shape[1]))
    first = zeros, targets, zeros, jnp.ones((1, targets.shape[1]))
    found = lax.fori_loop(0, rounds, improve, first)[0]
    return jnp.where(jnp.isfinite(found), found, 0)
