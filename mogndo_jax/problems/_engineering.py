"""The paper's eight constrained and engineering problems (Eqs. 25-75), with its typos mended.

The fronts in `data/` are traced by scipy's SLSQP: see `experiments/reference_fronts.py`.
"""

import math
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem

_ROOT2 = math.sqrt(2)
_PAPER_STRESS_LIMITS = (1100.0, 850.0)


def constr(x: Array) -> Evaluation:
    """Eqs. 25-28."""
    return Evaluation(f=(x[0], (1 + x[1]) / x[0]), g=(6 - 9 * x[0] - x[1], 1 - 9 * x[0] + x[1]))


def srn(x: Array) -> Evaluation:
    """Eqs. 29-32."""
    return Evaluation(
        f=(2 + (x[0] - 2) ** 2 + (x[1] - 1) ** 2, 9 * x[0] - (x[1] - 1) ** 2),
        g=(x[0] ** 2 + x[1] ** 2 - 225, x[0] - 3 * x[1] + 10),
    )


def bnh(x: Array) -> Evaluation:
    """Eqs. 33-36."""
    return Evaluation(
        f=(4 * jnp.sum(x**2), jnp.sum((x - 5) ** 2)),
        g=((x[0] - 5) ** 2 + x[1] ** 2 - 25, 7.7 - (x[0] - 8) ** 2 - (x[1] + 3) ** 2),
    )


def osy(x: Array) -> Evaluation:
    """Eqs. 37-43."""
    gain = 25 * (x[0] - 2) ** 2 + jnp.sum((x[1:5] - jnp.array([2, 1, 4, 1])) ** 2)
    return Evaluation(
        f=(-gain, jnp.sum(x**2)),
        g=(
            2 - x[0] - x[1],
            x[0] + x[1] - 6,
            x[1] - x[0] - 2,
            x[0] - 3 * x[1] - 2,
            (x[2] - 3) ** 2 + x[3] - 4,
            4 - (x[4] - 3) ** 2 - x[5],
        ),
    )


def four_bar_truss(x: Array) -> tuple[Array, Array]:
    """Eqs. 44-45."""
    volume = 200 * (2 * x[0] + _ROOT2 * x[1] + jnp.sqrt(x[2]) + x[3])
    return volume, 0.02 * (1 / x[0] + _ROOT2 / x[1] - _ROOT2 / x[2] + 1 / x[3])


def welded_beam(x: Array) -> Evaluation:
    """Eqs. 46-55 and 72-75."""
    weld, length, height, width = x
    radius = jnp.hypot(length, weld + height) / 2
    inertia = 2 * _ROOT2 * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = 6000 / (_ROOT2 * weld * length)
    torsion = 6000 * (14 + length / 2) * radius / inertia
    shear = jnp.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * 30e6 / (196 * 6) * height * width**3 * (1 - height * (30 / 48) ** 0.5 / 28)
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    return Evaluation(
        f=(cost, 2.1952 / (width * height**3)),
        g=(shear - 13600, 504000 / (width * height**2) - 30000, weld - width, 6000 - buckling),
    )


def disc_brake(x: Array) -> Evaluation:
    """Eqs. 56-62. The number of friction surfaces is real, as in most codes."""
    inner, outer, force, surfaces = x
    area = outer**2 - inner**2
    # (outer^3 - inner^3) / area with the common factor cancelled: equal radii lie in the box.
    arm = (outer**2 + outer * inner + inner**2) / (outer + inner)
    load = force / jnp.where(area == 0, 1e-6, area)
    return Evaluation(
        f=(4.9e-5 * area * (surfaces - 1), 9.82e6 / (force * surfaces * arm)),
        g=(
            20 + inner - outer,
            2.5 * (surfaces + 1) - 30,
            load / 3.14 - 0.4,
            2.22e-3 * load * arm - 1,
            900 - 0.0266 * force * surfaces * arm,
        ),
    )


def speed_reducer(x: Array, stress_limits: tuple[float, float]) -> Evaluation:
    """Eqs. 63-71, and the four constraints that the paper leaves out."""
    face, module, teeth = x[0], x[1], jnp.round(x[2])
    lengths, diameters = x[3:5], x[5:7]
    pitch = module * teeth
    weight = (
        0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        - 1.508 * face * jnp.sum(diameters**2)
        + 7.477 * jnp.sum(diameters**3)
        + 0.7854 * jnp.sum(lengths * diameters**2)
    )
    moments = jnp.sqrt((745 * lengths / pitch) ** 2 + jnp.array([16.9e6, 157.5e6]))
    stresses = moments / (0.1 * diameters**3)
    return Evaluation(
        f=(weight, stresses[0]),
        g=(
            27 / (face * module * pitch) - 1,
            397.5 / (face * pitch**2) - 1,
            1.93 * lengths**3 / (pitch * diameters**4) - 1,
            stresses / jnp.array(stress_limits) - 1,
            pitch / 40 - 1,
            5 * module / face - 1,
            face / (12 * module) - 1,
            (jnp.array([1.5, 1.1]) * diameters + 1.9) / lengths - 1,
        ),
    )


def _stored_front(name: str) -> np.ndarray:
    with (resources.files(__package__) / "data" / f"{name}.csv").open() as file:
        return np.loadtxt(file, delimiter=",")


def _builder(fn: Callable, lower: list, upper: list, **labels: Any) -> Callable[[], Problem]:
    return lambda: Problem(fn, (lower, upper), front=partial(_stored_front, fn.__name__), **labels)


def _build_speed_reducer(stress_limits: tuple[float, float] = _PAPER_STRESS_LIMITS) -> Problem:
    known = stress_limits == _PAPER_STRESS_LIMITS
    return Problem(
        partial(speed_reducer, stress_limits=stress_limits),
        ([2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]),
        integers=[2],
        name="speed_reducer",
        variable_names=["face", "module", "teeth", "length1", "length2", "shaft1", "shaft2"],
        objective_names=["weight", "stress"],
        front=partial(_stored_front, "speed_reducer") if known else None,
    )


SUITE: dict[str, Callable[..., Problem]] = {
    "constr": _builder(constr, [0.1, 0], [1, 5]),
    "srn": _builder(srn, [-20, -20], [20, 20]),
    "bnh": _builder(bnh, [0, 0], [5, 3]),
    "osy": _builder(osy, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]),
    "four_bar_truss": _builder(
        four_bar_truss, [1, _ROOT2, _ROOT2, 1], [3] * 4, objective_names=["volume", "displacement"]
    ),
    "welded_beam": _builder(
        welded_beam,
        [0.125, 0.1, 0.1, 0.125],
        [5, 10, 10, 5],
        variable_names=["weld", "length", "height", "width"],
        objective_names=["cost", "deflection"],
    ),
    "disc_brake": _builder(
        disc_brake,
        [55, 75, 1000, 2],
        [80, 110, 3000, 20],
        variable_names=["inner radius", "outer radius", "force", "surfaces"],
        objective_names=["mass", "stopping time"],
    ),
    "speed_reducer": _build_speed_reducer,
}
