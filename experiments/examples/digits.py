"""One network of 9,700 weights reads two overlapping digits, trained on minibatches.

The images are those of the UCI optical digits (Alpaydin and Kaynak), which scikit-learn ships.
"""

import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from jax import Array
from sklearn.datasets import load_digits

import mogndo_jax as mo

HIDDEN, BATCH, NETWORKS = 80, 64, 10
Weights = dict[str, Array]
Digits = tuple[Array, Array]  # images (K, 8, 8), and what they show


def losses(weights: Weights, digits: Digits, key: Array, batch: int = BATCH) -> Array:
    """The cross-entropy for the upper left digit and for the lower right one, on random pairs."""
    pairs = jax.random.randint(key, (2, batch), 0, len(digits[1]))
    first, second = digits[0][pairs]
    canvas = jnp.maximum(
        jnp.pad(first, [(0, 0), (0, 2), (0, 2)]), jnp.pad(second, [(0, 0), (2, 0), (2, 0)])
    )
    hidden = jax.nn.relu(canvas.reshape(batch, -1) @ weights["trunk"] + weights["bias"])
    logits = hidden @ weights["heads"] + weights["offsets"]
    return optax.softmax_cross_entropy_with_integer_labels(logits, digits[1][pairs]).mean(axis=1)


def first_weights(key: Array) -> Weights:
    trunk, heads = jax.random.split(key)
    return {
        "trunk": jax.random.normal(trunk, (100, HIDDEN)) * (2 / 100) ** 0.5,
        "bias": jnp.zeros(HIDDEN),
        "heads": jax.random.normal(heads, (2, HIDDEN, 10)) / HIDDEN**0.5,
        "offsets": jnp.zeros((2, 1, 10)),
    }


def weighted_sum(loss: Callable[[Weights], Array], weights: Weights, share: Array) -> Weights:
    return jax.grad(lambda weights: loss(weights) @ jnp.stack([share, 1 - share]))(weights)


def mgda(loss: Callable[[Weights], Array], weights: Weights, _: Array) -> Weights:
    """The shortest mix of the two gradients (Désidéri 2012)."""
    both = jax.jacrev(loss)(weights)
    a, b = jnp.hstack([leaf.reshape(2, -1) for leaf in jax.tree.leaves(both)])
    share = jnp.clip((b - a) @ b / ((a - b) @ (a - b) + 1e-12), 0, 1)
    return jax.tree.map(lambda pair: share * pair[0] + (1 - share) * pair[1], both)


def train(rule: Callable, start: Weights, digits: Digits, steps: int, key: Array) -> Weights:
    """As many networks as we have particles, by Adam with a cosine decay."""
    adam = optax.adam(optax.cosine_decay_schedule(0.01, steps))

    def one(share: Array, key: Array) -> Weights:
        def step(carry: tuple, key: Array) -> tuple:
            weights, state = carry
            gradient = rule(lambda weights: losses(weights, digits, key), weights, share)
            update, state = adam.update(gradient, state)
            return (optax.apply_updates(weights, update), state), None

        return jax.lax.scan(step, (start, adam.init(start)), jax.random.split(key, steps))[0][0]

    return jax.jit(jax.vmap(one))(
        jnp.linspace(0.05, 0.95, NETWORKS), jax.random.split(key, NETWORKS)
    )


def main(picture: str = "digits.png", evaluations: int = 30_000, seed: int = 0) -> dict[str, float]:
    """Returns each method's hypervolume on held-out digits, up to the loss of guessing."""
    images, shown = load_digits(return_X_y=True)
    images, order = images.reshape(-1, 8, 8) / 16, np.random.default_rng(0).permutation(len(shown))
    seen, unseen = ((jnp.array(images[r]), jnp.array(shown[r])) for r in np.split(order, [1300]))
    key = jax.random.key(seed)
    start = first_weights(key)

    algorithm = mo.MOGNDOPlus(population_size=NETWORKS, archive_size=NETWORKS)
    options = {"stochastic": True, "gradient": True, "evaluations": evaluations}
    result = mo.run(losses, key, args=seen, initial=start, algorithm=algorithm, **options)
    ours = mo.Problem(losses, (0, 1), variables=start).unflatten(result.front()[0])
    steps = evaluations // NETWORKS  # a gradient counts as three evaluations, and two as five
    found = {
        "mogndo-plus": ours,
        "weighted sums": train(weighted_sum, start, seen, steps // 3, key),
        "MGDA": train(mgda, start, seen, steps // 5, key),
    }

    volumes, ax = {}, plt.figure(figsize=(6, 4.8), layout="constrained").add_subplot()
    for (name, networks), marker in zip(found.items(), "ox+", strict=True):
        f = np.asarray(jax.vmap(lambda w: losses(w, unseen, jax.random.key(1), 5000))(networks))
        volumes[name] = float(mo.metrics.hypervolume(f / np.log(10), [1, 1]))
        ax.plot(*f.T, marker, label=f"{name}: {volumes[name]:.3f}")
    ax.set(xlabel="held-out loss, upper left", ylabel="held-out loss, lower right")
    ax.set(xscale="log", yscale="log")
    ax.legend(title="hypervolume", frameon=False)
    plt.savefig(picture, dpi=110)
    print(result, volumes, sep="\n")
    return volumes


if __name__ == "__main__":
    main(*sys.argv[1:2])
