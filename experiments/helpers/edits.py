"""What a person does while working on a model, through public names alone, in processor time."""

import functools
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mogndo_jax as mo

# Each edit changes one of the settings, and keeps the changes before it.
EDITS = {
    "another budget": lambda old: {"evaluations": old["evaluations"] // 5},
    "one more constraint": lambda old: {"constraints": 2},
    "thresholds": lambda old: {"thresholds": True},
    "maximize": lambda old: {"maximize": True},
    "starting points": lambda old: {"initial": 30},
    "a fixed variable": lambda old: {"fixed": True},
    "one more variable": lambda old: {"variables": old["variables"] + 1},
}


def seconds(call: Callable[[], Any]) -> float:
    began = time.process_time()
    jax.block_until_ready(call())
    return time.process_time() - began


def _solve(way: str, settings: dict[str, Any]) -> mo.Result:
    variables, objectives = settings["variables"], settings["objectives"]
    sign, numpy = -1 if settings.get("maximize") else 1, jnp if way == "traced" else np

    def model(x: Any) -> Any:
        """The squared distances from some corners of the box."""
        f = [
            ((x - (np.arange(variables) % objectives == k)) ** 2).sum(1) for k in range(objectives)
        ]
        limits = [x[:, 0] - 0.9 - x[:, 1], 0.1 - x[:, 0]][: settings["constraints"]]
        return mo.Evaluation(numpy.stack([sign * f[0], *f[1:]], 1), numpy.stack(limits, 1))

    lower, upper = np.zeros(variables), np.ones(variables)
    if settings.get("fixed"):
        lower[1] = upper[1] = 0.5
    problem = mo.Problem(
        model,
        (lower, upper),
        vectorized=True,
        traceable=way == "traced",
        maximize=[0] * (sign < 0),
        thresholds=[*[None] * (objectives - 1), variables / 3]
        if "thresholds" in settings
        else None,
    )
    keywords = {"evaluations": settings["evaluations"]}
    if points := settings.get("initial"):
        keywords["initial"] = np.random.default_rng(0).uniform(lower, upper, (points, variables))
    if way != "Optimizer":
        return mo.run(problem, 0, **keywords)
    optimizer = mo.Optimizer(problem, 0, **keywords)
    while not optimizer.done:
        optimizer.tell(model(optimizer.ask()))
    return optimizer.result()


def afternoon(way: str, variables: int, objectives: int, evaluations: int) -> list[float]:
    """The seconds of a first call, and of one after each of the `EDITS`."""
    settings = {"variables": variables, "objectives": objectives, "evaluations": evaluations}
    settings["constraints"] = 1
    times = [seconds(lambda: _solve(way, settings))]
    for edit in EDITS.values():
        settings |= edit(settings)
        times.append(seconds(functools.partial(_solve, way, settings)))
    return times


def gradients() -> list[float]:
    """The seconds of two derivatives through a diffrax model."""
    import diffrax

    def tank(x: jax.Array, leak: jax.Array) -> Any:
        term = diffrax.ODETerm(lambda t, level, _: x[0] - leak * level)
        level = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, 1.0, 0.1, x[1]).ys[0]
        return x @ x, (level - 1) ** 2

    def volume(leak: float) -> jax.Array:
        result = mo.run(tank, 0, bounds=(-1, [2, 2]), args=leak, evaluations=5000)
        return mo.metrics.hypervolume(result.f, jnp.array([3.0, 2.0]), result.mask)

    return [seconds(lambda leak=leak: jax.grad(volume)(leak)) for leak in (1.0, 1.1)]


def edited(number: int, evaluations: int = 100_000, key: int = 0) -> float:
    """The seconds of a run on a function that is another computation for each number."""

    def objectives(x: jax.Array) -> Any:
        g = 1 + 9 * x[1:].mean() + 1e-9 * x[number % 30] * x[number // 30]
        return x[0], g - jnp.sqrt(x[0] * g)

    return seconds(
        lambda: mo.run(objectives, key, bounds=(0, np.ones(30)), evaluations=evaluations)
    )


def memory() -> list[int]:
    """This process's resident megabytes, and its memory maps. It needs Linux."""
    resident = re.findall(r"VmRSS:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    return [int(resident) // 1000, len(Path("/proc/self/maps").read_text().splitlines())]
