"""Small problems with the flaws of real measurements."""

import jax.numpy as jnp
from jax import Array

import mogndo_jax as mo

_RADIUS = (0.03 * 2 / jnp.pi**2) ** 0.25  # of a ball that takes 3 % of the unit cube in 4-D


def plateau(centre: tuple[float, ...] = (0.62, 0.35, 0.55, 0.4)) -> mo.Problem:
    """A cost, and a yield that is 0 outside a small ball."""

    def values(x: Array) -> tuple[Array, Array]:
        return x[0], jnp.minimum(jnp.sum((x - jnp.array(centre)) ** 2) / _RADIUS**2 - 1, 0)

    return mo.Problem(values, bounds=([0] * 4, [1] * 4))


def clipped(problem: mo.Problem) -> mo.Problem:
    """With max(0, g) in place of each constraint g."""

    def values(x: Array) -> mo.Evaluation:
        f, g, h = (part[0] for part in problem.evaluate(x[None]))
        return mo.Evaluation(f, jnp.maximum(g, 0), h)

    return mo.Problem(values, bounds=problem.bounds, integers=problem.integers)


def _gearbox(p: dict[str, Array]) -> mo.Evaluation:
    """A further stage is lighter only if all ratios shrink with it, and the faces follow them."""
    stages, ratios, faces = p["stages"], p["ratios"], p["faces"]
    used = jnp.arange(len(ratios)) < stages
    torques = jnp.cumprod(ratios) / ratios
    mass = jnp.sum(faces * (1 + ratios**2) * torques ** (1 / 3), where=used) + stages / 2
    stress = jnp.max((1 + 1 / ratios) * torques ** (1 / 3) / faces, where=used, initial=0)
    miss = jnp.abs(jnp.sum(jnp.log(ratios), where=used) - jnp.log(60.0)) - 0.03
    return mo.Evaluation(jnp.array([mass, stress]), miss)


def gearbox() -> mo.Problem:
    """An integer that pays only if several reals change with it: the total ratio must stay 60."""
    variables = {
        "stages": mo.Integer(2, 4),
        "ratios": mo.Real(1.2, 12, shape=4),
        "faces": mo.Real(0.5, 3, shape=4),
    }
    return mo.Problem(_gearbox, variables=variables)


def _fins(p: dict[str, Array]) -> tuple[Array, Array]:
    """Each number of fins has its own best sizes, and more fins are better at those."""
    best = 0.5 + 0.35 * jnp.sin(p["fins"] * jnp.array([0.5, 0.7, 0.9, 1.1]))
    waste = 30 * jnp.sum((p["sizes"] - best) ** 2) + 0.08 * (8 - p["fins"])
    return p["load"] + waste, (1 - jnp.sqrt(p["load"])) + waste


def fins() -> mo.Problem:
    """The same without a constraint: one more fin costs more than it gains, until refitted."""
    variables = {"fins": mo.Integer(1, 8), "sizes": mo.Real(0, 1, shape=4), "load": mo.Real(0, 1)}
    return mo.Problem(_fins, variables=variables)


def _winding(p: dict[str, Array]) -> mo.Evaluation:
    """More layers lose less, but fill the slot and meet the voltage only with other sizes."""
    layers, wire, length, flux = p["layers"], p["wire"], p["length"], p["flux"]
    depth, voltage = layers * wire / 12, layers * length * flux / 3
    loss = 0.3 * (length + 0.3) * (1 + wire**2) / (layers * wire) + layers * length * flux**2
    limits = jnp.abs(jnp.array([depth, voltage]) - 1) - 0.04
    return mo.Evaluation(jnp.array([length * (1 + 0.02 * layers), loss]), limits)


def winding() -> mo.Problem:
    variables = {
        "layers": mo.Integer(2, 12),
        "wire": mo.Real(0.5, 8),
        "length": mo.Real(0.1, 3),
        "flux": mo.Real(0.2, 2),
    }
    return mo.Problem(_winding, variables=variables)
