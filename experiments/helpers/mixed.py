"""Design problems with integers and choices, and a tour."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import mogndo_jax as mo

# Density (kg/m³), modulus (GPa), strength (MPa) and price (a kg).
METALS = {
    "steel": (7850, 210, 350, 1.0),
    "magnesium": (1800, 45, 160, 6.0),
    "titanium": (4500, 114, 880, 25.0),
    "cast iron": (7200, 110, 200, 0.7),
    "aluminium": (2700, 70, 270, 3.0),
}
WIRES = [0.009, 0.0173, 0.028, 0.047, 0.08, 0.12, 0.162, 0.207, 0.244, 0.283, 0.331, 0.394, 0.5]


def vessel(v: dict[str, Any]) -> mo.Evaluation:
    """A pressure vessel's cost and volume; its plates come in sixteenths of an inch."""
    shell, head, radius, length = v["shell"] / 16, v["head"] / 16, v["radius"], v["length"]
    cost = shell * (0.6224 * radius * length + shell * (3.1661 * length + 19.84 * radius))
    volume = jnp.pi * radius**2 * (length + 4 / 3 * radius)
    limits = 0.0193 * radius - shell, 0.00954 * radius - head
    return mo.Evaluation((cost + 1.7781 * head * radius**2, 4.5e7 - volume), limits)


def spring(v: dict[str, Any]) -> mo.Evaluation:
    """A coil spring's volume and stress, from a catalogue of wires."""
    turns, coil, wire = v["turns"], v["coil"], v["wire"]
    index, rate = coil / wire, 11.5e6 * wire**4 / (8 * turns * coil**3)
    stress = 8000 * ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * coil / (jnp.pi * wire**3)
    length = 1000 / rate + 1.05 * (turns + 2) * wire
    limits = stress / 189e3 - 1, length / 14 - 1, 1 - index / 3, 1.25 - 700 / rate, coil + wire - 3
    return mo.Evaluation((jnp.pi**2 * coil * wire**2 * (turns + 2) / 4, stress), limits)


def cantilever(v: dict[str, Any]) -> mo.Evaluation:
    """Four tubes of 0.5 m under 5 kN, each of its own metal: cost, mass and sag."""
    density, modulus, strength, price = jnp.array([v[f"metal{k}"] for k in range(4)]).T
    radius, wall = (jnp.array([v[f"{name}{k}"] for k in range(4)]) for name in ("radius", "wall"))
    arms, wall = jnp.array([2, 1.5, 1, 0.5]), wall / 1000
    inertia, mass = jnp.pi * radius**3 * wall, jnp.pi * radius * wall * density
    sag = 5e-3 * jnp.sum((arms**3 - (arms - 0.5) ** 3) / (3 * modulus * inertia))
    overload = 5e-3 * arms * radius / (inertia * strength) - 1
    return mo.Evaluation((mass @ price, mass.sum(), sag), overload)


def tour(cities: int = 50) -> mo.Problem:
    places = np.random.default_rng(0).random((2, cities, 2))
    costs = np.linalg.norm(places[:, None] - places[:, :, None], axis=-1)

    def lengths(order: Any) -> Any:
        return jnp.asarray(costs)[:, order, jnp.roll(order, 1)].sum(axis=1)

    return mo.Problem(lengths, variables=mo.Permutation(cities), name="tour")


PLATE, TUBE = (
    mo.Integer(1, 99),
    {"metal": mo.Choice(METALS), "radius": mo.Real(0.02, 0.1), "wall": mo.Integer(1, 12)},
)
DESIGNS = {
    vessel: {"shell": PLATE, "head": PLATE, "radius": mo.Real(10, 200), "length": mo.Real(10, 240)},
    spring: {"turns": mo.Integer(1, 70), "coil": mo.Real(0.6, 3), "wire": mo.Choice(WIRES)},
    cantilever: {f"{name}{k}": variable for k in range(4) for name, variable in TUBE.items()},
}
# Each problem, its budget, and the corner from which hypervolume is measured.
CASES = [
    *(
        (mo.Problem(fn, variables=DESIGNS[fn]), 5000, corner)
        for fn, corner in (
            (vessel, [3.5e5, 4.6e7]),
            (spring, [30, 1.9e5]),
            (cantilever, [150, 60, 30]),
        )
    ),
    (tour(), 50_000, [30, 30]),
]


def volume(f: np.ndarray, corner: list[float]) -> float:
    return float(mo.metrics.hypervolume(f / corner, np.ones(len(corner))))
