"""Linear algebra from products alone. Decompositions would make a GPU wait for the host."""

import jax.numpy as jnp
from jax import Array, lax

_RIDGE = 0.1


def product(left: Array, right: Array) -> Array:
    """A matrix product in full precision, which a GPU would otherwise round to TF32."""
    return jnp.matmul(left, right, precision="highest")


def inverse(matrix: Array) -> Array:
    """Of a small matrix that needs no pivoting, as a positive definite one, by Gauss and Jordan."""

    def eliminate(pivot: Array, table: Array) -> Array:
        row = table[pivot] / table[pivot, pivot]
        return (table - table[:, pivot, None] * row[None]).at[pivot].set(row)

    size = len(matrix)
    table = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)])
    return lax.fori_loop(0, size, eliminate, table)[:, size:]


def least_squares(rows: Array, targets: Array, rounds: int) -> Array:
    """Coefficients (D, K) that take rows (N, D) of about unit length toward targets (N, K).

    These are a few conjugate gradients: stopping early keeps them from fitting noise.
    """

    def improve(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        found, rest, heading, before = carry
        downhill = product(rows.T, rest) - _RIDGE * found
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
