"""A small network that must trade missed tumours against false alarms.

The data are the Wisconsin diagnostic breast cancer set (Wolberg, Street and Mangasarian), which
scikit-learn ships. Two of its features are used, so that the classes overlap.
"""

import sys

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from jax import Array
from sklearn.datasets import load_breast_cancer

import mogndo_jax as mo

HIDDEN, LIMIT = 8, 3.0
SHAPES = {"w1": (2, HIDDEN), "b1": (HIDDEN,), "w2": (HIDDEN,), "b2": ()}


def losses(network: dict[str, Array], data: tuple[Array, Array]) -> Array:
    """The squared error of the predicted probability on each class."""
    malignant, benign = (
        jax.nn.sigmoid(jnp.tanh(x @ network["w1"] + network["b1"]) @ network["w2"] + network["b2"])
        for x in data
    )
    return jnp.stack([jnp.mean((1 - malignant) ** 2), jnp.mean(benign**2)])


def make_problem() -> mo.Problem:
    features, benign = load_breast_cancer(return_X_y=True)
    features = features[:, [1, 4]]  # mean texture and smoothness
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    return mo.Problem(
        losses,
        bounds=(-LIMIT, LIMIT),
        variables={name: np.zeros(shape) for name, shape in SHAPES.items()},
        args=(features[benign == 0], features[benign == 1]),
        objective_names=["loss on malignant", "loss on benign"],
    )


def weighted_sums(problem: mo.Problem, starts: Array, evaluations: int) -> np.ndarray:
    """The usual way: Adam on each of 100 weighted sums, for the same budget."""
    adam = optax.adam(0.1)

    def train(weight: Array, x: Array) -> Array:
        def step(_: int, carry: tuple) -> tuple:
            x, state = carry
            gradient = jax.grad(lambda x: problem(x) @ jnp.stack([weight, 1 - weight]))(x)
            update, state = adam.update(gradient, state)
            return jnp.clip(x + update, -LIMIT, LIMIT), state

        return problem(jax.lax.fori_loop(0, evaluations // 300, step, (x, adam.init(x)))[0])

    return np.asarray(jax.jit(jax.vmap(train))(jnp.linspace(0, 1, 100), starts))


def main(picture: str = "network.png", evaluations: int = 100_000) -> tuple[float, float]:
    """Returns the hypervolume of our front, and of the weighted sums."""
    problem = make_problem()
    starts = 0.5 * jax.random.normal(jax.random.key(0), (100, problem.num_variables))
    result = mo.run(problem, 0, gradient=True, evaluations=evaluations, initial=starts)
    sums = weighted_sums(problem, starts, evaluations)
    ours, theirs = (float(mo.metrics.hypervolume(f, [1, 1])) for f in (result.front()[1], sums))
    knee = mo.choose.knee(result)
    print(f"{result}\nHypervolume {ours:.4f}; weighted sums {theirs:.4f}")
    print("The knee's output bias:", problem.unflatten(result.x[knee])["b2"])

    ax = mo.plot.front(result, chosen=knee)
    ax.plot(*sums.T, "x", color="grey", zorder=0, label="100 weighted sums")
    ax.legend(frameon=False)
    plt.savefig(picture, dpi=110)
    return ours, theirs


if __name__ == "__main__":
    main(*sys.argv[1:2])
