"""Random numbers for the inner loop.

`jax.random` costs more on a CPU than all the rest of a generation. These draws hash a counter
with the user's key instead, in a few integer operations that fuse with whatever consumes them.
They are the same on every backend and JAX version, and are not meant for cryptography.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._xla import once

_GOLDEN = np.uint32(0x9E3779B9)


def key_words(key: Any) -> Any:
    """A typed key, legacy key or integer seed as two uint32 words; leading axes are kept."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(key)[..., -2:]
    seeds = key if isinstance(key, jax.core.Tracer) else np.asarray(key)
    if seeds.dtype == np.uint32 and seeds.shape[-1:] == (2,):
        return seeds
    if seeds.dtype.kind not in "iu":
        raise ValueError(f"key={key!r} is not a key: pass jax.random.key(0), or an integer seed.")
    numpy: Any = np if isinstance(seeds, np.ndarray) else jnp
    high = numpy.where(seeds < 0, 0, seeds >> 16 >> 16)
    return numpy.stack([high, seeds], axis=-1).astype(np.uint32)


def _mix(word: Array) -> Array:
    """A bijection of uint32 in which each input bit flips half of the output bits."""
    word = (word ^ (word >> 16)) * np.uint32(0x21F0AAAD)
    word = (word ^ (word >> 15)) * np.uint32(0x735A2D97)
    return word ^ (word >> 15)


def fold(key: Any, number: Any) -> Array:
    """An independent key for each `number`."""
    first, second = key_words(key)
    second = second ^ _mix(first + _GOLDEN * (jnp.asarray(number, jnp.uint32) + 1))
    first = first ^ _mix(second + _GOLDEN)
    return jnp.stack([first, second ^ _mix(first)])


class Stream:
    """The draws of one key. Each call gets its own numbers, in the order of the calls."""

    def __init__(self, key: Any, purpose: int = 0) -> None:
        self._first, self._second = once(fold(key, purpose))
        self._calls = 0

    def bits(self, *shape: int) -> Array:
        self._calls += 1
        counter = lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)
        salt = np.uint32(self._calls * int(_GOLDEN) % 2**32)
        return _mix(_mix(counter + (self._first + salt)) ^ (self._second + salt))

    def uniform(self, *shape: int) -> Array:
        """Uniform on the open interval (0, 1)."""
        return _to_unit(self.bits(*shape))

    def integers(self, limit: Any, *shape: int) -> Array:
        """Uniform on 0..limit - 1."""
        return (self.uniform(*shape) * limit).astype(jnp.int32)

    def signs(self, *shape: int) -> Array:
        return jnp.where(self.uniform(*shape) < 0.5, -1.0, 1.0)

    def exponential(self, *shape: int) -> Array:
        return -jnp.log(self.uniform(*shape))

    def normal(self, *shape: int) -> Array:
        """Standard normal, by Box and Muller's transform."""
        bits = self.bits(*shape)
        radius = jnp.sqrt(-2 * jnp.log(_to_unit(bits)))
        return radius * _sine(jnp.pi * (_to_unit(_mix(bits + _GOLDEN)) - 0.5))


def _to_unit(bits: Array) -> Array:
    return ((bits >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23


def _sine(angle: Array) -> Array:
    """Taylor's series, within 6e-8 on [-pi/2, pi/2]. Unlike `jnp.sin`, it vectorizes on a CPU."""
    series: Any = 1.0
    for power in (11, 9, 7, 5, 3):
        series = 1 - series * (angle * angle) * (1 / (power * (power - 1)))
    return angle * series
