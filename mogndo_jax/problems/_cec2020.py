"""The 24 multimodal problems of CEC 2020 (Liang, Suganthan, Qu, Gong and Yue, report 201912).

Where the report and the suite's code differ, this follows the code. A name that ends in `_l` has
the local Pareto sets among its references too. Like the official ones, the reference sets lie at
the peaks of the sine, a little off the exact minima, so a solver can dominate them slightly.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._model.problem import Problem
from mogndo_jax.problems._dtlz import spherical
from mogndo_jax.problems._fronts import along

Pair = tuple[Array, Array]
# The intervals of x1 that make up MMF12's Pareto set, for each optimal x2.
_PIECES = {
    0.25: ((0, 0.0831), (0.2526, 0.3205), (0.5124, 0.5684), (0.7662, 0.8175)),
    0.75: ((0, 0.0825), (0.2545, 0.3198), (0.5152, 0.5677), (0.7694, 0.8168)),
}


# The curves x2(x1) on which the problems with only global sets have their optimum.


def _wave(first: Array) -> Array:
    return jnp.sin(6 * jnp.pi * jnp.abs(first - 2) + jnp.pi)


def _growing_wave(first: Array) -> Array:
    return jnp.where(first < 2, 1, jnp.exp(first)) * _wave(first)


def _modulated_wave(first: Array) -> Array:
    a = jnp.abs(first - 2)
    return (0.3 * a**2 * jnp.cos(24 * jnp.pi * a) + 0.6 * a) * _wave(first)


def _arch(first: Array) -> Array:
    return jnp.sin(jnp.pi * jnp.abs(first))


def _ramp(first: Array) -> Array:
    return jnp.sin(jnp.abs(first)) + jnp.abs(first)


def _mirrored(x: Array, penalty: Array) -> Pair:
    """The two objectives of the problems that are symmetric about x1 = 2."""
    a = jnp.abs(x[0] - 2)
    return a, 1 - jnp.sqrt(a) + penalty


def mmf1(x: Array) -> Pair:
    return _mirrored(x, 2 * (x[1] - _wave(x[0])) ** 2)


def mmf1_e(x: Array) -> Pair:
    return _mirrored(x, 2 * (x[1] - _growing_wave(x[0])) ** 2)


def mmf2(x: Array) -> Pair:
    y = x[1] - (x[1] > 1) - jnp.sqrt(x[0])
    return x[0], 1 - jnp.sqrt(x[0]) + 8 * y**2 - 4 * jnp.cos(20 * jnp.pi * y / 2**0.5) + 4


def mmf4(x: Array) -> Pair:
    return jnp.abs(x[0]), 1 - x[0] ** 2 + 2 * (x[1] - (x[1] > 1) - _arch(x[0])) ** 2


def mmf5(x: Array) -> Pair:
    return _mirrored(x, 2 * (x[1] - 2 * (x[1] > 1) - _wave(x[0])) ** 2)


def mmf7(x: Array) -> Pair:
    return _mirrored(x, (x[1] - _modulated_wave(x[0])) ** 2)


def mmf8(x: Array) -> Pair:
    penalty = 2 * (x[1] - 4 * (x[1] > 4) - _ramp(x[0])) ** 2
    return jnp.sin(jnp.abs(x[0])), jnp.abs(jnp.cos(x[0])) + penalty


def _damped(t: Array, power: int, frequency: int = 1) -> Array:
    """A function g(t) with dips below 2 that grow shallower with t, which gives local optima.

    The logarithm is to base 10, as in the suite's code.
    """
    envelope = jnp.exp(-2 * math.log10(2) * ((t - 0.1) / 0.8) ** 2)
    return 2 - envelope * jnp.sin(2 * frequency * jnp.pi * t) ** power


def _level(t: Array, frequency: int = 1) -> Array:
    """A function g(t) whose dips are equally deep, so that all its optima are global."""
    return 2 - jnp.sin(2 * frequency * jnp.pi * t) ** 2


def mmf10(x: Array) -> Pair:
    g = 2 - jnp.exp(-(((x[1] - 0.2) / 0.004) ** 2)) - 0.8 * jnp.exp(-(((x[1] - 0.6) / 0.4) ** 2))
    return x[0], g / x[0]


def mmf11(x: Array) -> Pair:
    return x[0], _damped(x[1], 6) / x[0]


def mmf12(x: Array) -> Pair:
    g = _damped(x[1], 6)
    return x[0], g - x[0] ** 2 / g - x[0] * jnp.sin(8 * jnp.pi * x[0])


def mmf13(x: Array) -> Pair:
    return x[0], _damped(x[1] + jnp.sqrt(x[2]), 6) / x[0]


def _sphere(x: Array, g: Callable[[Array], Array], bent: bool) -> list[Array]:
    """Three objectives on a sphere of radius 1 + g(x3). If `bent`, the optimal x3 depends on x2."""
    return spherical(1 + g(x[2] - bent * _bend(x[1])), x[:2])


def _bend(second: Array) -> Array:
    return 0.5 * jnp.sin(jnp.pi * second) - 0.25


def _mixed(global_sets: int, local_sets: int) -> Callable[[Array], Array]:
    """MMF16's g(t), with global optima below t = 0.5 and local ones above."""
    return lambda t: jnp.where(t < 0.5, _level(t, global_sets), _damped(t, 2, local_sets))


# Pareto sets, as many points as the official files hold.


def _curves(height: Callable, span: tuple[float, float], lifts: Sequence[float]) -> np.ndarray:
    """Points on the curves x2 = height(x1) + lift, with x1 in `span`."""
    # Midpoints, since at some ends a lifted copy touches the branch below it.
    size = 400 // len(lifts)
    first = along([span], (np.arange(size) + 0.5) / size)
    return np.vstack([np.column_stack([first, np.add(height(first), lift)]) for lift in lifts])


def _lines(levels: Sequence[float], *, pieces: bool = False) -> np.ndarray:
    """Points on the lines x2 = level. With `pieces`, x1 covers only the intervals in `_PIECES`."""
    firsts = [along(_PIECES[v] if pieces else [(0.1, 1.1)], np.linspace(0, 1, 200)) for v in levels]
    return np.column_stack([np.concatenate(firsts), np.repeat(levels, 200)])


def _grid(low: float, high: float) -> np.ndarray:
    return np.stack(np.meshgrid(*[np.linspace(low, high, 25)] * 2)).reshape(2, -1)


def _mmf13_sheets(levels: Sequence[float]) -> np.ndarray:
    """Points with x2 + sqrt(x3) = level, over the part of x2 for which x3 is in the box."""
    sheets = []
    for level in levels:
        first, share = _grid(0, 1)
        second = along([(max(0.1, level - 1.1**0.5), level - 0.1**0.5)], share)
        sheets.append(np.column_stack([0.1 + first, second, (level - second) ** 2]))
    return np.clip(np.vstack(sheets), 0.1, 1.1)


def _sheets(levels: Sequence[float], bent: bool) -> np.ndarray:
    """Points on the surfaces x3 = level, which follow `_bend` if they are `bent`."""
    first, second = _grid(0, 1)
    lift = bent * (0.5 * np.sin(np.pi * second) - 0.25)
    return np.vstack([np.column_stack([first, second, level + lift]) for level in levels])


def _on_curves(fn: Callable, height: Callable, box: list, lifts: Sequence[float] = (0,)) -> tuple:
    """An entry of `_TABLE` whose Pareto set is `_curves`. `box` has each variable's bounds."""
    return fn, list(zip(*box, strict=True)), partial(_curves, height, box[0], lifts)


def _on_sheets(g: Callable, levels: Sequence[float], *, bent: bool = False) -> tuple:
    """An entry of `_TABLE` with the objectives of `_sphere` and the Pareto set of `_sheets`."""
    return partial(_sphere, g=g, bent=bent), (0, [1] * 3), partial(_sheets, levels, bent)


_SHIFTED, _UNIT = (0.1, [1.1] * 2), (0, [1] * 2)
_FADING = partial(_damped, power=2)

# In the official order: function, bounds and Pareto set.
_TABLE = {
    "mmf1": _on_curves(mmf1, _wave, [(1, 3), (-1, 1)]),
    "mmf2": _on_curves(mmf2, np.sqrt, [(0, 1), (0, 2)], lifts=(0, 1)),
    "mmf4": _on_curves(mmf4, _arch, [(-1, 1), (0, 2)], lifts=(0, 1)),
    "mmf5": _on_curves(mmf5, _wave, [(1, 3), (-1, 3)], lifts=(0, 2)),
    "mmf7": _on_curves(mmf7, _modulated_wave, [(1, 3), (-1, 1)]),
    "mmf8": _on_curves(mmf8, _ramp, [(-np.pi, np.pi), (0, 9)], lifts=(0, 4)),
    "mmf10": (mmf10, _SHIFTED, partial(_lines, [0.2])),
    "mmf11": (mmf11, _SHIFTED, partial(_lines, [0.25])),
    "mmf12": (mmf12, _UNIT, partial(_lines, [0.25], pieces=True)),
    "mmf13": (mmf13, (0.1, [1.1] * 3), partial(_mmf13_sheets, [0.75])),
    "mmf14": _on_sheets(_level, [0.25, 0.75]),
    "mmf15": _on_sheets(_FADING, [0.25]),
    "mmf1_e": _on_curves(mmf1_e, _growing_wave, [(1, 3), (-20, 20)]),
    "mmf14_a": _on_sheets(_level, [0.25, 0.75], bent=True),
    "mmf15_a": _on_sheets(_FADING, [0.25], bent=True),
    "mmf10_l": (mmf10, _SHIFTED, partial(_lines, [0.2, 0.6])),
    "mmf11_l": (mmf11, _SHIFTED, partial(_lines, [0.25, 0.75])),
    "mmf12_l": (mmf12, _UNIT, partial(_lines, [0.25, 0.75], pieces=True)),
    "mmf13_l": (mmf13, (0.1, [1.1] * 3), partial(_mmf13_sheets, [0.75, 1.25])),
    "mmf15_l": _on_sheets(_FADING, [0.25, 0.75]),
    "mmf15_a_l": _on_sheets(_FADING, [0.25, 0.75], bent=True),
    "mmf16_l1": _on_sheets(_mixed(2, 1), [0.125, 0.375, 0.75]),
    "mmf16_l2": _on_sheets(_mixed(1, 2), [0.25, 0.625, 0.875]),
    "mmf16_l3": _on_sheets(_mixed(2, 2), [0.125, 0.375, 0.625, 0.875]),
}


def _builder(name: str) -> Callable[[], Problem]:
    fn, bounds, points = _TABLE[name]

    def pareto_set() -> np.ndarray:
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            return np.asarray(points())

    def front() -> np.ndarray:
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            return np.column_stack(jax.jit(jax.vmap(fn))(pareto_set()))

    return lambda: Problem(fn, bounds, name=name, front=front, pareto_set=pareto_set)


SUITE = {name: _builder(name) for name in _TABLE}
