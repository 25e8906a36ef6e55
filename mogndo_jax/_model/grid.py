"""Evenly spaced values, as `step=` declares them."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array, lax

_ROUNDING = 1e-9  # the share of a step by which a value may exceed the upper bound and count


class Grid(NamedTuple):
    """The values of some stepped columns: value k of a column is (first + k * stride) / scale.

    If possible, `scale` is a power of ten and the others are whole. Three steps of 0.1 are then
    0.3, and not 0.30000000000000004.
    """

    first: tuple[float, ...]
    stride: tuple[float, ...]
    scale: tuple[float, ...]

    @classmethod
    def of(cls, low: np.ndarray, step: np.ndarray) -> "Grid":
        columns = map(_in_whole_numbers, low.tolist(), step.tolist())
        return cls(*zip(*columns, strict=True))

    @property
    def step(self) -> np.ndarray:
        return np.divide(self.stride, self.scale)

    def value(self, index: Any) -> Any:
        return (np.array(self.first) + index * np.array(self.stride)) / np.array(self.scale)

    def traced_value(self, index: Array) -> Array:
        """`value` in the type of the index (N, D), with the same bits on every device."""
        first, stride, scale = np.array(self, index.dtype)
        fixed = lax.stop_gradient(index)
        value = _quotient(first + _rounded(fixed * stride), scale)
        return value + (index - fixed) * (stride / scale)

    def steps_to(self, x: Any) -> Any:
        """The inverse of `value`. The index is fractional where x lies between two values."""
        return (x * np.array(self.scale) - np.array(self.first)) / np.array(self.stride)

    def nearest(self, x: np.ndarray) -> np.ndarray:
        return self.value(self.steps_to(x).round())

    def last_within(self, high: np.ndarray) -> np.ndarray:
        """The largest value of each column that does not exceed `high`."""
        return np.minimum(self.value(np.floor(self.steps_to(high) + _ROUNDING)), high)


def _rounded(product: Array) -> Array:
    """The identity, which keeps a device from fusing the product into the next sum unrounded."""
    return product + 0 * product


def _quotient(dividend: Array, divisor: np.ndarray) -> Array:
    """Divide by powers of ten with correct rounding, which a GPU's own division lacks.

    A guess is corrected by its remainder, which is exact since no product of halves is rounded.
    """
    if np.all(divisor == 1):
        return dividend
    remainder, guess = dividend, _rounded(dividend * (1 / divisor))
    for left in _halves(guess):
        for right in _halves(divisor):
            remainder -= left * right
    return guess + remainder * (1 / divisor)


def _halves(value: Any) -> tuple[Any, Any]:
    """Split a float into a high and a low part, each with half of its digits."""
    whole, spare = np.dtype(f"int{8 * value.itemsize}"), np.finfo(value.dtype).nmant // 2 + 1
    high = (value.view(whole) >> spare << spare).view(value.dtype)
    return high, value - high


def _in_whole_numbers(low: float, step: float) -> tuple[float, float, float]:
    """One column's first, stride and scale. The scale is 1 if nine decimals are too few."""
    for digits in range(10):
        scale = 10.0**digits
        first, stride = round(low * scale), round(step * scale)
        if (first / scale, stride / scale) == (low, step):
            return float(first), float(stride), scale
    return low, step, 1.0
