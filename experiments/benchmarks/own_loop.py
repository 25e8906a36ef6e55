"""The time to compile the default for a loop of one's own, beside `run`. Use an idle machine."""

import os
import subprocess
import sys

import numpy as np

from experiments.helpers.common import hardware, publish, table

ROUNDS = 3
SCRIPT = """
import time, jax, mogndo_jax as mo
problem, algorithm, key = mo.problems.get("zdt1"), mo.MOGNDOPlus(), jax.random.key(0)

def generation(state, key, evaluate=jax.jit(problem.evaluate)):
    x, state = algorithm.ask(key, state)
    return algorithm.tell(key, x, evaluate(x), state)

def loop(step):
    state = algorithm.init(key, problem)
    for own in jax.random.split(key, 3):
        state, _ = step(state, own)
    return state

began = time.perf_counter()
jax.block_until_ready({})
print(time.perf_counter() - began)
"""
CALLS = {
    "`run`": "mo.run(problem, key)",
    "`init`, `ask` and `tell`": "loop(generation)",
    "The same, and `result`": "algorithm.result(loop(generation))",
    "`init`, and `ask` and `tell` under your own `jit`": "loop(jax.jit(generation))",
}


def first_call(call: str) -> float:
    command = [sys.executable, "-c", SCRIPT.format(call)]
    return float(subprocess.check_output(command, env=os.environ | {"MOGNDO_CACHE": "off"}))


def main() -> None:
    times = np.array([list(map(first_call, CALLS.values())) for _ in range(ROUNDS)])
    seconds, ratios = np.median(times, axis=0), np.median(times / times[:, :1], axis=0)
    rows = [[n, f"{s:.1f}", f"{r:.2f}"] for n, s, r in zip(CALLS, seconds, ratios, strict=True)]
    publish(
        "own_loop",
        "Compiling for your own loop",
        f"{hardware()}. These are the default's first calls on ZDT1, each in a new process with "
        f"nothing kept on disk, so nearly all the time is compiling. They are medians of {ROUNDS} "
        "rounds. A ratio is taken within each round, so it can differ from that of the seconds.",
        table(["", "seconds", "over `run`"], rows),
    )


if __name__ == "__main__":
    main()
