"""A sweep: the trade-off between tracking and effort of a PID controller, for 1,000 plants."""

import sys

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax import Array

import mogndo_jax as mo

STEP, STEPS, LAG = 0.1, 120, 0.3  # seconds, their number, and the actuator's time constant
GAINS = {name: mo.Real(0.01, 10, log=True) for name in ("proportional", "integral", "derivative")}


def step_response(gains: dict[str, Array], plant: dict[str, Array]) -> tuple[Array, Array]:
    """The integrals of the squared error and of the squared force, for a mass on a spring."""

    def advance(state: Array, _: None) -> tuple[Array, Array]:
        position, speed, force, summed = state
        error = 1 - position
        wanted = gains["proportional"] * error + gains["integral"] * summed
        force += STEP / LAG * (jnp.clip(wanted - gains["derivative"] * speed, -5, 5) - force)
        speed += STEP * (force - plant["damping"] * speed - plant["stiffness"] * position)
        state = position + STEP * speed, speed, force, summed + STEP * error
        return state, STEP * jnp.stack([error**2, force**2])

    return tuple(jax.lax.scan(advance, (0.0,) * 4, length=STEPS)[1].sum(axis=0))


def main(picture: str = "controller.png", sides: tuple[int, int] = (40, 25)) -> mo.Result:
    damping, stiffness = np.meshgrid(np.linspace(0.05, 2, sides[0]), np.linspace(0.2, 2, sides[1]))
    plants = {"damping": damping.ravel(), "stiffness": stiffness.ravel()}
    problem = mo.Problem(step_response, variables=GAINS, objective_names=["error", "effort"])
    results = jax.device_get(mo.run_batch(problem, 0, batch_args=plants, evaluations=3000))
    knees = problem.unflatten(np.stack([run.x[mo.choose.knee(run)] for run in results]))
    print(results)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for run, value in zip(results[::7], plants["stiffness"][::7], strict=True):
        left.plot(*run.front()[1].T, color=plt.cm.viridis(value / 2), linewidth=0.5)
    figure.colorbar(plt.cm.ScalarMappable(plt.Normalize(0, 2)), ax=left, label="stiffness")
    left.set(xlabel="error", ylabel="effort", title="Every seventh plant's front")
    mesh = right.pcolormesh(damping, stiffness, knees["proportional"].reshape(damping.shape))
    figure.colorbar(mesh, label="proportional gain")
    right.set(xlabel="damping", ylabel="stiffness", title="The gain at each plant's knee")
    figure.savefig(picture, dpi=110)
    return results


if __name__ == "__main__":
    main(*sys.argv[1:2])
