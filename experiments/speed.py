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
    geometric_mean,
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
OURS, FLOORS = ("mogndo", "mogndo-plus"), ("our generator", "jax.random")
SLOWEST = "pymoo-nsga2"
PEER_BATCHES = {"pygmo-moead": 5 * CORES, "pygmo-nsga2": 2 * CORES, SLOWEST: CORES}
if importlib.util.find_spec("evox"):
    PEER_BATCHES["evox-nsga2"] = CORES
OUR_SCRIPT = "import mogndo_jax as mo; mo.run(mo.problems.get('zdt1'), 0, algorithm='{}').front()"
ROUNDS = 5
LADDER = [round(1000 * step * scale) for scale in (1, 10) for step in (1, 1.5, 2, 3, 5, 7)] + [
    100_000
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


def start_up() -> None:
    def process(cache: str, *arguments: str) -> None:
        unset = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        environment = {k: v for k, v in os.environ.items() if k not in unset}
        environment["MOGNDO_CACHE"] = cache
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )

    with tempfile.TemporaryDirectory() as folder:
        functions = {"pymoo": partial(process, "off", "-c", PYMOO_SCRIPT)}
        for name in OURS:
            command = f"-m mogndo_jax run zdt1 --algorithm {name} --no-picture --out".split()
            functions[f"{name} cold"] = partial(process, "off", "-c", OUR_SCRIPT.format(name))
            functions[f"{name} repeated"] = partial(process, folder, *command, folder)
            process(folder, *command, folder)
        times = in_turns(functions, 3)

    def cell(own: np.ndarray) -> str:
        return f"{np.median(own):.1f} s ({np.median(own / times['pymoo']):.2f})"

    rows = [[name, cell(times[f"{name} cold"]), cell(times[f"{name} repeated"])] for name in OURS]
    publish(
        "start_up",
        "A whole process for one run",
        "speed start_up",
        f"{hardware()}. ZDT1, 100,000 evaluations; medians of three rounds in turns. In brackets, "
        f"the share of the {np.median(times['pymoo']):.1f} s that pymoo's NSGA-II takes.",
        table(["", "cold", "`mogndo run --no-picture`, repeated"], rows),
    )


def matching() -> None:
    import pygmo

    rows = []
    for case in cases.STANDARD:
        goal = peer_igd("pygmo-nsga2", case)
        runs = Runs([case])
        ladder = (b for b in LADDER if np.median(igds(runs(case, 11, evaluations=b), case)) <= goal)
        budget = next(ladder)
        run = partial(mo.run, cases.get(case), 0, evaluations=budget)
        run()
        ours = seconds(run, 5)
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


def black_box() -> None:
    from pymoo.problems import get_problem

    problem = get_problem("zdt1")

    def zdt1(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return x[:, 0], g - np.sqrt(x[:, 0] * g)

    options = {"bounds": problem.bounds(), "vectorized": True, "traceable": False}
    functions = {name: partial(mo.run, zdt1, 0, algorithm=name, **options) for name in OURS}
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
        for name in OURS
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
    run_parts(__doc__, [throughput, start_up, matching, black_box])
