"""Speed beside the peers, measured side by side with all cores for everyone.

Run it on an idle machine.
"""

import importlib.util
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mogndo_jax as mo
from experiments import cases, evox_peer, peers
from experiments.common import (
    Runs,
    hardware,
    igds,
    in_turns,
    peer_igd,
    publish,
    run_parts,
    seconds,
    table,
)
from mogndo_jax._base import random, xla
from mogndo_jax._engine.layout import in_threads

RUNS, CORES = 30, os.cpu_count() or 1
OURS, FLOORS = ("mogndo", "mogndo-plus", "nsga2", "moead"), ("our generator", "jax.random")
SLOWEST = "pymoo-nsga2"
PEER_BATCHES = {"pygmo-moead": 5 * CORES, "pygmo-nsga2": 2 * CORES, SLOWEST: CORES}
if importlib.util.find_spec("evox"):
    PEER_BATCHES["evox-nsga2"] = CORES
ROUNDS = 3
LADDER = [round(1000 * step * scale) for scale in (1, 10) for step in (1, 1.5, 2, 3, 5, 7)] + [
    100_000
]
WAITED_FOR = {
    **{f"zdt{n}": f"zdt({n}, {30 if n < 4 else 10})" for n in (1, 3, 4)},
    **{f"dtlz{n}": f"dtlz({n}, {size}, 3)" for n, size in ((1, 7), (2, 12), (7, 22))},
    **{f"uf{n}": f"cec2009({n}, False, 30)" for n in (1, 4, 8)},
}
SCRIPTS = {
    "ours": (
        "import mogndo_jax as mo; "
        "mo.run(mo.problems.get({case!r}), 0, evaluations={budget}).front()"
    ),
    "pygmo": (
        "import pygmo; problem = pygmo.problem(pygmo.{pygmo}); "
        "pygmo.algorithm(pygmo.nsga2(999, seed=0)).evolve(pygmo.population(problem, 100, seed=0))"
    ),
    "pymoo": (
        "from pymoo.algorithms.moo.nsga2 import NSGA2; from pymoo.optimize import minimize; "
        "from pymoo.problems import get_problem; "
        "minimize(get_problem({case!r}, n_var={size}), NSGA2(100), ('n_eval', 100_000), seed=0)"
    ),
}


def peer_run(peer: str, case: str, evaluations: int, seed: int) -> None:
    library, name = peer.split("-")
    if library == "pygmo":
        import pygmo

        peers.run_pygmo(name, pygmo.problem(peers.pygmo_problem(case)), seed, evaluations)
    elif library == "evox":
        evox_peer.run(case, seed, evaluations)
    else:
        from pymoo.problems import get_problem

        problem = get_problem(case, n_var=cases.get(case).num_variables)
        peers.run_pymoo(name, problem, seed, evaluations)


def warm_up(names: list[str], case: str, barrier: Any) -> None:
    for peer in names:
        peer_run(peer, case, 500, 0)
    barrier.wait()


def floor(problem: mo.Problem, library_normals: bool) -> Callable[[], Any]:
    """A batch in which a generation only draws one normal for each coordinate, and evaluates."""

    def run(key: jax.Array) -> jax.Array:
        def generation(number: jax.Array, total: jax.Array) -> jax.Array:
            size = 100 * problem.num_variables
            if library_normals:
                normals = jax.random.normal(jax.random.fold_in(key, number), (size,))
            else:
                normals = random.Stream(random.fold(key, number)).normal(size)
            x = xla.once(jnp.clip(0.5 + 0.1 * normals, 0, 1)).reshape(100, -1)
            return total + problem.evaluate(x).f

        zeros = jnp.zeros((100, problem.pareto_front().shape[1]))
        return jax.lax.fori_loop(0, 1000, generation, zeros)

    compiled, keys = xla.program(run), jax.random.split(jax.random.PRNGKey(0), RUNS)
    if jax.default_backend() != "cpu":
        return partial(jax.jit(jax.vmap(run)), keys)
    return lambda: in_threads(lambda key: compiled(key).block_until_ready(), keys, CORES)


def time_everyone(case: str) -> tuple[dict[Any, np.ndarray], dict[str, float]]:
    """Seconds a run in each round, in a "batch" and "alone"; and our seconds of compiling."""
    problem, functions, compiling = cases.get(case), {}, {}
    sizes = dict.fromkeys([*OURS, *FLOORS], RUNS) | PEER_BATCHES
    for name in OURS:
        functions[name, "batch"] = partial(mo.run_batch, problem, range(RUNS), algorithm=name)
        functions[name, "alone"] = partial(mo.run, problem, 0, algorithm=name)
        batch_of_ours = functions[name, "batch"]
        compiling[name] = seconds(batch_of_ours) - seconds(batch_of_ours)
    for name in OURS[:2]:
        functions[name, "in jit"] = partial(jax.jit(partial(mo.run, problem, algorithm=name)), 0)
        functions[name, "in jit"]()
    for name in FLOORS:
        functions[name, "batch"] = floor(problem, name == FLOORS[1])
        functions[name, "batch"]()

    context = multiprocessing.get_context("spawn")
    arguments = list(PEER_BATCHES), case, context.Barrier(CORES)
    with ProcessPoolExecutor(CORES, context, warm_up, arguments) as pool:

        def batch(peer: str, runs: int, evaluations: int = 100_000) -> None:
            list(pool.map(partial(peer_run, peer, case, evaluations), range(runs)))

        batch("pygmo-moead", CORES, 200)  # it starts the workers
        slow = {(SLOWEST, "batch"): partial(batch, SLOWEST, sizes[SLOWEST])}
        for name in (name for name in PEER_BATCHES if name != SLOWEST):
            functions[name, "batch"] = partial(batch, name, sizes[name])
            functions[name, "alone"] = partial(batch, name, 1)
        times = in_turns(functions, ROUNDS) | in_turns(slow, 1)
    times[SLOWEST, "alone"] = times[SLOWEST, "batch"]  # each run had a core to itself
    return {
        (n, way): t / (sizes[n] if way == "batch" else 1) for (n, way), t in times.items()
    }, compiling


def throughput() -> None:
    os.environ["MOGNDO_CACHE"] = "off"  # to see the compile time
    batches = ", ".join(f"{runs} for {name}" for name, runs in PEER_BATCHES.items())
    parts = [
        f"{hardware()}. Population 100 and 100,000 evaluations, compilation apart. All take turns "
        f"for {ROUNDS} rounds (pymoo for one). Each figure and ratio is the median round's, with "
        "the quartiles in brackets. "
        f"Our batches have {RUNS} runs. The peers' have a warm process on each core, and {batches}."
    ]
    for case in ("zdt1", "dtlz2"):
        times, compiling = time_everyone(case)
        rows = []
        for name in (*OURS, *PEER_BATCHES):
            rows.append([name])
            for way in ("batch", "alone"):
                fastest = min((times[peer, way] for peer in PEER_BATCHES), key=np.median)
                own = np.median(times[name, way])
                speed, low, high = np.percentile(fastest / times[name, way], [50, 25, 75])
                spread = f" ({low:.1f}-{high:.1f})" * (name in OURS)
                rows[-1] += [f"{1 / own if way == 'batch' else own:.3g}", f"{speed:.2f}{spread}"]
            rows[-1].append(f"{compiling[name]:.1f}" if name in OURS else "")
        own, library = (np.median(times["mogndo", "batch"] / times[n, "batch"]) for n in FLOORS)
        over = "over the fastest peer"
        parts += [
            f"## {case}",
            table(["", "runs a second", over, "one run (s)", over, "compiling (s)"], rows),
            "Inside the user's own `jit`, one run has "
            + " and ".join(
                f"{np.median(times[name, 'alone'] / times[name, 'in jit']):.2f} (`{name}`)"
                for name in OURS[:2]
            )
            + " of the speed of a plain call to `run`, which traces the function anew.",
            "The floor is drawing one normal a coordinate and evaluating. `mogndo` takes "
            f"{own:.1f} times the floor with our generator, and {library:.1f} with `jax.random`.",
        ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    publish(
        "throughput",
        "Runs a second",
        "speed throughput",
        *parts,
        f"Our process peaked at {peak:.2f} GB.",
    )


def matching() -> None:
    def process(script: str, cache: str = "off") -> float:
        unset = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        variables = {k: v for k, v in os.environ.items() if k not in unset} | {
            "MOGNDO_CACHE": cache
        }
        return seconds(
            lambda: subprocess.run([sys.executable, "-c", script], env=variables, check=True)
        )

    rows = []
    for case, native in WAITED_FOR.items():
        goal, runs = peer_igd("pygmo-nsga2", case), Runs([case])
        budget = next(
            b for b in LADDER if np.median(igds(runs(case, 11, evaluations=b), case)) <= goal
        )
        facts = {
            "case": case,
            "budget": budget,
            "pygmo": native,
            "size": cases.get(case).num_variables,
        }
        scripts = {name: script.format(**facts) for name, script in SCRIPTS.items()}
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (process(scripts["ours"], cache) for _ in range(2))
        pymoo = "" if case.startswith("uf") else f"{process(scripts['pymoo']):.1f}"
        rows.append(
            [
                case,
                f"{budget:,}",
                f"{cold:.1f}",
                f"{warm:.1f}",
                f"{process(scripts['pygmo']):.1f}",
                pymoo,
            ]
        )
    publish(
        "matching",
        "From starting Python to NSGA-II's final front",
        "speed matching",
        f"{hardware()}. Seconds of a whole process, each measured once. The peers run NSGA-II for "
        "100,000 evaluations. The default gets the smallest budget at which its median IGD (11 "
        "seeds) reaches that of pygmo's. pymoo has no UF problems.",
        table(["", "our budget", "cold cache", "warm cache", "pygmo", "pymoo"], rows),
    )


def black_box() -> None:
    from pymoo.problems import get_problem

    problem = get_problem("zdt1")

    def zdt1(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return x[:, 0], g - np.sqrt(x[:, 0] * g)

    options = {"bounds": problem.bounds(), "vectorized": True, "traceable": False}
    functions = {name: partial(mo.run, zdt1, 0, algorithm=name, **options) for name in OURS[:2]}
    first = in_turns(functions, 1)
    times = in_turns(
        functions | {"pymoo": partial(peers.run_pymoo, "nsga2", problem, 0, 100_000)}, 3
    )
    rows = [
        [
            name,
            f"{np.median(times[name]):.2f}",
            f"{np.median(times['pymoo'] / times[name]):.1f}",
            f"{np.median(first[name] - times[name]):.1f}",
        ]
        for name in OURS[:2]
    ]
    publish(
        "black_box",
        "A vectorized NumPy function",
        "speed black_box",
        f"{hardware()}. ZDT1, 100,000 evaluations; medians of three rounds in turns. pymoo's "
        f"NSGA-II takes {np.median(times['pymoo']):.1f} s.",
        table(["", "one run (s)", "times faster", "compiling (s)"], rows),
    )


if __name__ == "__main__":
    run_parts(__doc__, [throughput, matching, black_box])
