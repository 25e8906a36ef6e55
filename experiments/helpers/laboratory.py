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
    mass = jnp.sum(faces * (1 + ratios**2) * torques ** (2 / 3), where=used) + 2 * stages
    stress = jnp.max((1 + 1 / ratios) * torques ** (1 / 3) / faces, where=used, initial=0)
    miss = jnp.abs(jnp.sum(jnp.log(ratios), where=used) - jnp.log(30.0)) - 0.03
    return mo.Evaluation(jnp.array([mass, stress]), miss)


def gearbox() -> mo.Problem:
    """An integer that pays only if several reals change with it: the total ratio must stay 30."""
    variables = {
        "stages": mo.Integer(2, 4),
        "ratios": mo.Real(1.2, 8, shape=4),
        "faces": mo.Real(0.5, 3, shape=4),
    }
    return mo.Problem(_gearbox, variables=variables)


def _fins(p: dict[str, Array]) -> tuple[Array, Array]:
    """Each number of fins has its own best sizes, and more fins are better at those."""
    best = 0.5 + 0.35 * jnp.sin(p["fins"] * jnp.array([0.5, 0.7, 0.9, 1.1]))
    waste = 3 * jnp.sum((p["sizes"] - best) ** 2) + 0.03 * (8 - p["fins"])
    return p["load"] + waste, (1 - jnp.sqrt(p["load"])) + waste


def fins() -> mo.Problem:
    """The same, without a constraint: one more fin costs far more than it gains, unless refitted."""
    variables = {"fins": mo.Integer(1, 8), "sizes": mo.Real(0, 1, shape=4), "load": mo.Real(0, 1)}
    return mo.Problem(_fins, variables=variables)
