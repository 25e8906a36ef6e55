"""Linear algebra from products alone. Decompositions would make a GPU wait for the host."""

import contextlib
import math
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.xla import by_platform, materialize

_RIDGE = 0.1  # the weight of the penalty on the coefficients in `least_squares`
_MAX_ROUNDS = 500  # the most iterations of `solve_positive`
_BLOCK = 16  # the most rows that `inverse_cholesky` eliminates at once
_SMALL = 32  # the longest axis for which `small_product` avoids a matrix product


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
    """Trace matrix products in full precision, unless the user has chosen another.

    This is for a user's function and its derivative. Our `vmap` turns `A @ x` into a product of
    matrices, of which a GPU would keep ten bits.
    """
    chosen = jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    with jax.default_matmul_precision(chosen or "highest"):
        yield


def inverse(matrix: Array) -> Array:
    """The Gauss-Jordan inverse of a small matrix that needs no pivoting, such as an SPD one."""

    def eliminate(pivot: Array, table: Array) -> Array:
        row = table[pivot] / table[pivot, pivot]
        return (table - table[:, pivot, None] * row[None]).at[pivot].set(row)

    size = len(matrix)
    table = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)])
    return lax.fori_loop(0, size, eliminate, table)[:, size:]


def inverse_cholesky(matrix: Array) -> Array:
    """L⁻¹ of a positive definite L Lᵀ (W, W), by block elimination; NaN if that fails.

    LAPACK is avoided because its threads spin when the cores are busy, as with simulations.
    """
    if (size := len(matrix)) == 1:
        return lax.rsqrt(matrix)
    block, index = math.gcd(size, _BLOCK) if size > _BLOCK else 1, jnp.arange(size)

    def eliminate(step: Array, table: Array) -> Array:
        """Eliminate one block. Finished columns hold L⁻¹, and the others the Schur complement."""
        first, in_block = step * block, index // block == step
        rows = lax.dynamic_slice_in_dim(table, first, block)
        corner = inverse_cholesky(lax.dynamic_slice_in_dim(rows, first, block, axis=1))
        rows = product(corner, jnp.where(in_block, index - first == index[:block, None], rows))
        factor = jnp.where(index >= first + block, rows, 0)
        table = jnp.where(in_block, 0, table) - product(factor.T, rows)
        return lax.dynamic_update_slice_in_dim(table, rows - factor, first, 0)

    return lax.fori_loop(0, size // block, eliminate, matrix)


def solve_positive(apply: Callable[[Array], Array], target: Array) -> Array:
    """Solve `apply(x) = target` by conjugate gradients, for a positive definite linear map."""

    def solve(apply: Callable[[Array], Array], target: Array) -> Array:
        size = jnp.max(jnp.abs(target)) + 1e-37

        def unfinished(carry: tuple[Array, ...]) -> Array:
            return (carry[0] < min(2 * len(target) + 2, _MAX_ROUNDS)) & (carry[4] > 1e-10)

        def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            turn, solution, residual, direction, last_square = carry
            image = apply(direction)
            is_positive = (curvature := product(direction, image)) > 0
            length = last_square / jnp.where(is_positive, curvature, 1)
            residual = jnp.where(is_positive, residual - length * image, 0)
            square = product(residual, residual)
            solution = jnp.where(is_positive, solution + length * direction, solution)
            return turn + 1, solution, residual, residual + square / last_square * direction, square

        residual = target / size
        first: tuple[Array, ...] = (
            jnp.int32(0),
            jnp.zeros_like(residual),
            residual,
            residual,
            product(residual, residual),
        )
        return size * lax.while_loop(unfinished, improve, first)[1]

    return lax.custom_linear_solve(apply, target, solve, symmetric=True)


def least_squares(rows: Array, targets: Array, rounds: int) -> Array:
    """Ridge regression of targets (N, K) on rows (N, D) of about unit length. Returns (D, K).

    Only `rounds` steps of conjugate gradients are taken: stopping early avoids fitting noise.
    """
    columns = materialize(rows.T)  # a product is twice as fast with the transpose stored

    def improve(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, direction, last_square = carry
        downhill = product(columns, residual) - _RIDGE * solution
        square = jnp.sum(downhill**2, axis=0, keepdims=True)
        direction = downhill + square / (last_square + 1e-37) * direction
        image = product(rows, direction)
        curvature = jnp.sum(image**2, axis=0) + _RIDGE * jnp.sum(direction**2, axis=0)
        length = square / (curvature[None] + 1e-37)
        return solution + length * direction, residual - length * image, direction, square

    zeros = jnp.zeros((rows.shape[1], targets.shape[1]))
    first = zeros, targets, zeros, jnp.ones((1, targets.shape[1]))
    solution = lax.fori_loop(0, rounds, improve, first)[0]
    return jnp.where(jnp.isfinite(solution), solution, 0)
