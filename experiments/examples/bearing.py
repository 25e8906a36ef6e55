"""Choose one parameter for a whole family of designs: where a shaft's second bearing stands.

The housing fixes that place for all shafts. Each shaft then trades its mass against the sag of its
overhanging end, by the diameters of its two parts.
"""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from jax import Array

import mogndo_jax as mo

LOAD, STEEL, DENSITY = 2000.0, 210e9, 7850.0  # N, Pa and kg/m³, on a shaft of 1 m
BEARINGS, WORST = 2e7, np.array([40.0, 5.0])  # N/m; the most kg and mm that anyone would take


def shaft(diameters: Array, span: Array) -> tuple[Array, Array]:
    """A long span shortens the overhang, and eases the load on the bearings, but bends more."""
    lengths = jnp.stack([span, 1 - span])
    stiffness = STEEL * jnp.pi * diameters**4 / 64
    bending = lengths[1] ** 2 / 3 * jnp.sum(lengths / stiffness)
    yielding = (1 + lengths[1] ** 2) / (span**2 * BEARINGS)
    sagging = span**3 / (48 * stiffness[0])  # under a pulley of the same load, between the bearings
    return DENSITY * jnp.pi / 4 * lengths @ diameters**2, 1000 * LOAD * (
        bending + yielding + 4 * sagging
    )


def main(picture: str = "bearing.png", **options: Any) -> tuple[float, np.ndarray, np.ndarray]:
    """Returns the chosen place, and the hypervolume on a grid of places to check it by."""

    def volume(span: Array) -> tuple[Array, mo.Result]:
        result = mo.run(
            shaft, 0, bounds=(0.02, [0.08, 0.08]), args=span, **{"evaluations": 10_000} | options
        )
        return mo.metrics.hypervolume(result.f / WORST, jnp.ones(2), result.mask), result

    slope = jax.jit(jax.value_and_grad(volume, has_aux=True))
    adam, span, path = (
        optax.adam(optax.cosine_decay_schedule(0.05, 40), b1=0.5),
        jnp.float32(0.4),
        [],
    )
    state = adam.init(span)
    for _ in range(40):
        (value, result), gradient = slope(span)
        path.append((span, value, result))
        update, state = adam.update(-gradient, state)
        span = jnp.clip(span + update, 0.2, 0.95)
    places = np.linspace(0.35, 0.95, 31, dtype=np.float32)
    volumes = np.array([slope(place)[0][0] for place in places])
    print(f"Adam chose {span:.3f} m; the best of a grid is {places[np.argmax(volumes)]:.2f} m.")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    left.plot(places, volumes, color="grey", label="on a grid")
    left.plot(*np.array([step[:2] for step in path]).T, "o", markersize=4, label="Adam's steps")
    left.set(xlabel="the bearing's place (m)", ylabel="hypervolume")
    left.legend(frameon=False)
    for place, _, result in (path[0], path[-1]):
        right.plot(*result.front()[1].T, ".", label=f"at {place:.2f} m")
    right.set(xlabel="mass (kg)", ylabel="sag (mm)", xlim=(0, WORST[0]), ylim=(0, WORST[1]))
    right.legend(frameon=False)
    figure.savefig(picture, dpi=110)
    return float(span), places, volumes


if __name__ == "__main__":
    main(*sys.argv[1:2])
