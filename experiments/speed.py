"""Speed beside the peers, measured side by side with all cores for everyone.

Run it on an idle machine.
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mogndo_jax as mo
from experiments import cases, peers
from experiments.common import (
    geometric_mean,
    hardware,
    igds,
    publish,
    run_parts,
    seconds,
    table,
)
from mogndo_jax import _random, _xla

RUNS, CORES = 30, os.cpu_count() or 1
OURS = ("mogndo", "mogndo-plus")
LADDER = [
    1000,
    1500,
    2000,
    3000,
    5000,
    7000,
    10_000,
    15_000,
    20_000,
    30_000,
    50_000,
    70_000,
    100_000,
]
PYMOO_SCRIPT = """
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
minimize(get_problem("zdt1"), NSGA2(pop_size=100), ("n_eval", 100_000), seed=0)
"""


def peer_run(peer: str, case: str, evaluations: int, seed: int) -> None:
    library, name = peer.split("-")
    if library == "pygmo":
        import pygmo

        peers.run_pygmo(name, pygmo.problem(peers.pygmo_problem(case)), seed, evaluations)
    else:
        from pymoo.problems import get_problem

        peers.run_pymoo(
            name, get_problem(case, n_var=cases.get(case).num_variables), seed, evaluations
        )


def warm_up(peer: str, case: str, barrier: Any) -> None:
    peer_run(peer, case, 400, 0)
    barrier.wait()


def time_peer(peer: str, case: str) -> tuple[float, float]:
    """Runs a second on all cores, and the seconds of one run alone."""
    context, runs = (
        multiprocessing.get_context("spawn"),
        RUNS if peer.startswith("pygmo") else CORES,
    )
    with ProcessPoolExecutor(CORES, context, warm_up, (peer, case, context.Barrier(CORES))) as pool:
        list(pool.map(partial(peer_run, peer, case, 200), range(CORES)))
        run = partial(peer_run, peer, case, 100_000)
        rate = runs / seconds(lambda: list(pool.map(run, range(runs))))
        if runs == CORES:  # each had a core to itself
            return rate, runs / rate
        return rate, seconds(lambda: pool.submit(run, 0).result(), 3)


def floor_rate(problem: mo.Problem, library_normals: bool) -> float:
    """Runs a second if a generation only drew one normal for each coordinate, and evaluated."""

    def run(key: jax.Array) -> jax.Array:
        def generation(number: jax.Array, total: jax.Array) -> jax.Array:
            size = 100 * problem.num_variables
            if library_normals:
                normals = jax.random.normal(jax.random.fold_in(key, number), (size,))
            else:
                normals = _random.Stream(_random.fold(key, number)).normal(size)
            x = _xla.once(jnp.clip(0.5 + 0.1 * normals, 0, 1)).reshape(100, -1)
            return total + problem.evaluate(x).f

        return jax.lax.fori_loop(
            0, 1000, generation, jnp.zeros((100, problem.pareto_front().shape[1]))
        )

    compiled, keys = _xla.program(run)(False), jax.random.split(jax.random.PRNGKey(0), RUNS)
    if jax.default_backend() != "cpu":
        wide = jax.jit(jax.vmap(run))
        return RUNS / seconds(lambda: wide(keys), 3)
    with ThreadPoolExecutor(CORES) as pool:
        return RUNS / seconds(
            lambda: list(pool.map(lambda k: compiled(k).block_until_ready(), keys)), 5
        )


def throughput(_: int) -> None:
    names = ["pygmo-moead", "pygmo-nsga2", "pymoo-nsga2"]
    parts = [
        f"{hardware()}. Population 100 and 100,000 evaluations, compilation apart. Batches have "
        f"{RUNS} runs; pymoo's has one for each core. pygmo and pymoo use their own "
        "problems."
    ]
    for case in ("zdt1", "dtlz2"):
        problem, times, compiling = cases.get(case), {}, {}
        for name in OURS:
            one = partial(mo.run, problem, 0, algorithm=name)
            batch = partial(mo.run_batch, problem, range(RUNS), algorithm=name)
            first, alone = seconds(one), seconds(one, 5)
            times[name], compiling[name] = (RUNS / seconds(batch, 3), alone), f"{first - alone:.1f}"
        times |= {name: time_peer(name, case) for name in names}
        rate, alone = max(times[name][0] for name in names), min(times[name][1] for name in names)
        rows = [
            [name, r, f"{r / rate:.2f}", a, f"{alone / a:.2f}", compiling.get(name, "")]
            for name, (r, a) in times.items()
        ]
        own, library = (floor_rate(problem, flag) for flag in (False, True))
        parts += [
            f"## {case}",
            table(
                [
                    "",
                    "runs a second",
                    "over the fastest peer",
                    "one run (s)",
                    "over the fastest peer",
                    "compiling (s)",
                ],
                rows,
            ),
            f"The floor, drawing one normal a coordinate and evaluating, is {own:.0f} runs a "
            f"second with our generator and {library:.0f} with `jax.random`. `mogndo` takes "
            f"{own / times['mogndo'][0]:.1f} and {library / times['mogndo'][0]:.1f} times as long.",
        ]
    parts.append(
        f"Our process peaked at {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB."
    )
    publish("throughput", "Runs a second", "speed throughput", *parts)


def start_up(_: int) -> None:
    def process(*arguments: str, **environment: str) -> float:
        inherited = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
        command = [sys.executable, *arguments]
        return seconds(
            lambda: subprocess.run(
                command, env=inherited | environment, check=True, capture_output=True
            )
        )

    pymoo, rows = process("-c", PYMOO_SCRIPT), []
    for name in OURS:
        cold = process(
            "-c",
            "import mogndo_jax as mo; mo.run(mo.problems.get('zdt1'), 0, "
            f"algorithm='{name}').front()",
        )
        with tempfile.TemporaryDirectory() as folder:
            command = [
                "-m",
                "mogndo_jax",
                "run",
                "zdt1",
                "--algorithm",
                name,
                "--no-picture",
                "--out",
                folder,
            ]
            repeated = [process(*command, XDG_CACHE_HOME=folder) for _ in range(2)][1]
        rows.append([name, *(f"{time:.1f} s ({time / pymoo:.2f})" for time in (cold, repeated))])
    publish(
        "start_up",
        "A whole process for one run",
        "speed start_up",
        f"{hardware()}. ZDT1, 100,000 evaluations. In brackets, the share of the {pymoo:.1f} s "
        "that a process with pymoo's NSGA-II takes.",
        table(["", "cold", "`mogndo run --no-picture`, repeated"], rows),
    )


def matching(_: int) -> None:
    import pygmo

    from experiments.quality import unconstrained

    runs, rows = unconstrained(), []
    for case in cases.STANDARD:
        goal = np.median(igds(peers.fronts("pygmo-nsga2", case), case))
        ladder = (b for b in LADDER if np.median(igds(runs(case, 11, evaluations=b), case)) <= goal)
        budget = next(ladder)
        ours = seconds(partial(mo.run, runs._problems[case], 0, evaluations=budget), 5)
        theirs = seconds(
            partial(peers.run_pygmo, "nsga2", pygmo.problem(peers.pygmo_problem(case)), 0, 100_000)
        )
        rows.append([case, f"{budget:,}", ours, theirs, ours / theirs])
    publish(
        "matching",
        "Time to match NSGA-II",
        "speed matching",
        f"{hardware()}. The smallest budget at which the default's median IGD (11 seeds) reaches "
        "that of pygmo's NSGA-II at 100,000 evaluations, and the time of one run of each, "
        "compilation apart. Geometric mean of the ratio: "
        f"**{geometric_mean([row[-1] for row in rows]):.3f}**.",
        table(["", "budget", "ours (s)", "NSGA-II (s)", "ratio"], rows),
    )


def black_box(_: int) -> None:
    from pymoo.problems import get_problem

    problem = get_problem("zdt1")

    def zdt1(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return x[:, 0], g - np.sqrt(x[:, 0] * g)

    theirs, rows = seconds(lambda: peers.run_pymoo("nsga2", problem, 0, 100_000)), []
    for name in OURS:
        run = partial(
            mo.run,
            zdt1,
            0,
            bounds=problem.bounds(),
            vectorized=True,
            traceable=False,
            algorithm=name,
        )
        first, ours = seconds(run), seconds(run, 3)
        rows.append([name, ours, f"{theirs / ours:.1f}", f"{first - ours:.1f}"])
    publish(
        "black_box",
        "A vectorized NumPy function",
        "speed black_box",
        f"{hardware()}. ZDT1, 100,000 evaluations; pymoo's NSGA-II takes {theirs:.1f} s.",
        table(["", "one run (s)", "times faster", "compiling (s)"], rows),
    )


if __name__ == "__main__":
    run_parts(__doc__, [throughput, start_up, matching, black_box])
