"""Random numbers for the inner loop.

`jax.random` costs more on a CPU than all the rest of a generation. These draws hash a counter
with the user's key instead, in a few integer operations that fuse with whatever consumes them.
They are the same on every backend and JAX version, and are not meant for cryptography.
"""

import functools
import math
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mogndo_jax._base.xla import by_platform, materialize

_GOLDEN = np.uint32(0x9E3779B9)  # 2**32 divided by the golden ratio
_HALF_ROOT = np.float32(0.5**0.5).view(np.int32)  # the bits of sqrt(1/2)
_NODES = 0.06 + 0.36 * np.polynomial.chebyshev.chebpts1(8)
_LOG_SERIES = np.polyfit(_NODES, np.log1p(_NODES) / _NODES, 7).tolist()  # log(1 + t) / t


def key_words(key: Any) -> Any:
    """A typed key, legacy key or integer seed as two uint32 words; leading axes are kept."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(key)[..., -2:]
    seeds = key if isinstance(key, jax.core.Tracer) else np.asarray(key)
    if seeds.dtype == np.uint32 and seeds.shape[-1:] in ((2,), (4,)):  # an `rbg` key has four words
        return seeds[..., -2:]
    if seeds.dtype.kind not in "iu":
        raise ValueError(f"key={key!r} is not a key: pass jax.random.key(0), or an integer seed.")
    numpy: ModuleType = np if isinstance(seeds, np.ndarray) else jnp
    high = numpy.where(seeds < 0, 0, seeds >> 16 >> 16)
    return numpy.stack([high, seeds], axis=-1).astype(np.uint32)


def _mix(word: Array) -> Array:
    """A bijection of uint32 in which each input bit flips half of the output bits."""
    word = (word ^ (word >> 16)) * np.uint32(0x21F0AAAD)
    word = (word ^ (word >> 15)) * np.uint32(0x735A2D97)
    return word ^ (word >> 15)


def fold(key: ArrayLike, number: ArrayLike) -> Array:
    """An independent key for each `number`."""
    first, second = key_words(key)
    second = second ^ _mix(first + _GOLDEN * (jnp.asarray(number, jnp.uint32) + 1))
    first = first ^ _mix(second + _GOLDEN)
    return jnp.stack([first, second ^ _mix(first)])


def fingerprints(rows: Array) -> Array:
    """A uint32 hash (N,) of each row of real numbers (N, D). Unequal rows rarely collide."""
    words = lax.bitcast_convert_type(jnp.where(rows == 0, 0, rows), jnp.uint32).reshape(
        len(rows), -1
    )
    salted = words + _GOLDEN * lax.iota(jnp.uint32, words.shape[1])[None]
    return jnp.sum(_mix(salted), axis=1, dtype=jnp.uint32)


class Stream:
    """The random numbers of one key, which a hook gets as `draw`.

    Each call gives new numbers. The public methods are `uniform`, `normal`, `integers` and `key`.

    Example:
        >>> Stream(0).uniform(4, 2).shape
        (4, 2)
    """

    def __init__(self, key: ArrayLike, purpose: int = 0) -> None:
        self._words = materialize(fold(key, purpose))
        self._calls = 0

    def bits(self, *shape: int) -> Array:
        """Uniform uint32 words."""
        self._calls += 1
        return self._hashed(lax.iota(jnp.uint32, math.prod(shape)).reshape(shape), self._calls)

    def key(self) -> Array:
        """A key for `jax.random`."""
        return jax.random.wrap_key_data(self.bits(2), impl="threefry2x32")

    def uniform(self, *shape: int) -> Array:
        """Uniform on the open interval (0, 1)."""
        return _to_unit(self.bits(*shape)).astype(float)

    def integers(self, limit: ArrayLike, *shape: int) -> Array:
        """Uniform on 0..limit - 1."""
        return (self.uniform(*shape) * limit).astype(jnp.int32)

    def signs(self, *shape: int) -> Array:
        return jnp.where(self.uniform(*shape) < 0.5, -1.0, 1.0).astype(float)

    def exponential(self, *shape: int) -> Array:
        return -_logarithm(_to_unit(self.bits(*shape))).astype(float)

    def normal(self, *shape: int) -> Array:
        """Standard normal, by Box and Muller's transform, which gives two from each radius."""
        size = math.prod(shape)
        half = (size + 1) // 2
        self._calls += 1
        hashed = functools.partial(self._hashed, call=self._calls)

        def scaled(bits: Array, quarters: ArrayLike) -> Array:
            radius = materialize(jnp.sqrt(-2 * _logarithm(_to_unit(bits))))
            return (
                radius * _cosine(materialize(_to_unit(_mix(bits + _GOLDEN))) + quarters)
            ).astype(float)

        def in_pairs() -> Array:
            """Compute each radius once. A shift by a quarter turn gives the second number."""
            bits = materialize(hashed(lax.iota(jnp.uint32, half)))
            quarters = np.array([[0], [0.25]], np.float32)
            return materialize(materialize(scaled(bits, quarters)).ravel()[:size].reshape(shape))

        def one_by_one() -> Array:
            """The same numbers, in a form that fuses with whatever uses them."""
            index = lax.iota(jnp.uint32, size).reshape(shape)
            return scaled(hashed(index % half), jnp.float32(0.25) * (index >= half))

        return by_platform(in_pairs, one_by_one)

    def _hashed(self, counter: Array, call: int) -> Array:
        first, second = self._words + np.uint32(call * int(_GOLDEN) % 2**32)
        return _mix(_mix(counter + first) ^ second)


def _to_unit(bits: Array) -> Array:
    """A float32 in the open interval (0, 1), from the top 23 bits."""
    return ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def _logarithm(unit: Array) -> Array:
    """log of float32 in (0, 1), to six digits. Having no special cases, it outruns `jnp.log`."""
    pattern = lax.bitcast_convert_type(unit, jnp.int32)
    exponent = (pattern - _HALF_ROOT) >> 23
    excess = lax.bitcast_convert_type(pattern - (exponent << 23), jnp.float32) - 1
    series = functools.reduce(lambda total, term: total * excess + term, _LOG_SERIES)
    return exponent.astype(jnp.float32) * math.log(2) + excess * series


def _cosine(turns: Array) -> Array:
    """cos(2 pi turns) by Taylor's series, within 1e-6. Unlike `jnp.cos`, it vectorizes on a CPU."""
    angle = 2 * jnp.pi * (jnp.abs(turns - jnp.floor(turns) - 0.5) - 0.25)
    series: Array | float = 1.0
    for power in (11, 9, 7, 5, 3):  # the sine's series, on [-pi/2, pi/2]
        series = 1 - series * (angle * angle) * (1 / (power * (power - 1)))
    return angle * series
