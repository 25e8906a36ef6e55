"""The jobs of the benchmark of width: each feature through each interface, and its fastest peer."""

import importlib.util
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optuna
import pygmo
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as PymooProblem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling, PermutationRandomSampling
from pymoo.optimize import minimize

import mogndo_jax as mo
from experiments.helpers import evox_peer, mixed, peers

optuna.logging.set_verbosity(optuna.logging.ERROR)
Work = Callable[[], Any]
MOEAD, PYGMO_NSGA2, PYMOO = "pygmo's MOEA/D", "pygmo's NSGA-II", "pymoo's NSGA-II"


class Race(NamedTuple):
    """Both sides do the same job. A side that would take long does only a share of it."""

    ours: Work
    peer_name: str
    peer: Work
    share: float = 1.0  # of the job, that the peer does


def zdt1(x: Any, numpy: Any = np) -> tuple[Any, Any]:
    """Of one point, or of rows."""
    g = 1 + 9 * x[..., 1:].mean(axis=-1)
    return x[..., 0], g - numpy.sqrt(x[..., 0] * g)


def one_point(x: np.ndarray) -> tuple[float, float]:
    g = 1 + 9 * np.mean(x[1:])
    return x[0], g - np.sqrt(x[0] * g)


class PygmoPython:
    def __init__(self, variables: int) -> None:
        self._variables = variables

    def fitness(self, x: np.ndarray) -> tuple[float, float]:
        return one_point(x)

    def batch_fitness(self, rows: np.ndarray) -> np.ndarray:
        return np.column_stack(zdt1(rows.reshape(-1, self._variables))).ravel()

    def get_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self._variables), np.ones(self._variables)

    def get_nobj(self) -> int:
        return 2


def in_pygmo(problem: Any, evaluations: int, runs: int = 1, name: str = "moead_lattice") -> Work:
    problem = pygmo.problem(problem)
    return lambda: [peers.run_pygmo(name, problem, seed, evaluations) for seed in range(runs)]


def in_pymoo(problem: mo.Problem, evaluations: int, operators: Any = None) -> Work:
    """pymoo calls our compiled function on each generation, which favours it."""
    evaluate, (lower, upper) = jax.jit(problem.evaluate), problem.bounds
    f, g, h = evaluate(lower[None], 0)

    class Adapter(PymooProblem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: Any, **__: Any) -> None:
            rows = np.resize(x.astype(np.float32), (peers.POPULATION, x.shape[1]))
            out["F"], out["G"], out["H"] = (np.array(p, float)[: len(x)] for p in evaluate(rows, 0))

    sizes = len(lower), f.shape[1], g.shape[1], h.shape[1]
    adapter = Adapter(*sizes, xl=lower.astype(float), xu=upper.astype(float))
    return lambda: minimize(adapter, NSGA2(**operators or {}), ("n_eval", evaluations), seed=0)


def in_optuna(trials: int, variables: int, sampler: Any, stored: bool = False) -> Work:
    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            file = optuna.storages.journal.JournalFileBackend(f"{folder}/journal")
            storage = optuna.storages.JournalStorage(file) if stored else None
            study = optuna.create_study(
                directions=["minimize"] * 2, sampler=sampler(seed=0), storage=storage
            )
            for _ in range(trials):
                trial = study.ask()
                x = [trial.suggest_float(f"x{k}", 0, 1) for k in range(variables)]
                study.tell(trial, one_point(np.array(x)))

    return work


def batch(name: str, runs: int, evaluations: int, algorithm: str = "mogndo-plus") -> Race:
    problem = mo.problems.get(name)
    ours = partial(mo.run_batch, problem, range(runs), evaluations=evaluations, algorithm=algorithm)
    theirs = max(1, 100_000 // evaluations)
    label, kind = (PYGMO_NSGA2, "nsga2") if algorithm == "nsga2" else (MOEAD, "moead_lattice")
    return Race(
        ours, label, in_pygmo(peers.pygmo_problem(name), evaluations, theirs, kind), theirs / runs
    )


def traced(variables: int, evaluations: int, runs: int = 0, **keywords: Any) -> Race:
    """ZDT1, in a batch of so many `runs` or alone."""
    problem = mo.Problem(partial(zdt1, numpy=jnp), (0, np.ones(variables)))
    call = partial(mo.run_batch, problem, range(runs)) if runs else partial(mo.run, problem, 0)
    peer = in_pygmo(pygmo.zdt(1, variables), evaluations)
    return Race(partial(call, evaluations=evaluations, **keywords), MOEAD, peer, 1 / max(runs, 1))


def own_loop() -> Race:
    problem, algorithm = mo.problems.get("zdt1"), mo.MOGNDOPlus()

    def generation(state: Any, key: jax.Array) -> Any:
        x, state = algorithm.ask(key, state)
        return algorithm.tell(key, x, problem.evaluate(x), state)

    @jax.jit
    def solve(key: jax.Array) -> mo.Result:
        keys = jax.random.split(key, 1000)
        return algorithm.result(jax.lax.scan(generation, algorithm.init(key, problem), keys)[0])

    return Race(partial(solve, jax.random.key(0)), MOEAD, in_pygmo(pygmo.zdt(1, 30), 100_000))


def featured(problem: mo.Problem, evaluations: int, operators: Any = None, **keywords: Any) -> Race:
    """One run of a problem with a feature that pygmo's MOEA/D lacks."""
    ours, theirs = partial(mo.run, problem, 0, evaluations=evaluations, **keywords), 5000
    return Race(ours, PYMOO, in_pymoo(problem, theirs, operators), theirs / evaluations)


def equalities(variables: int, number: int) -> Race:
    matrix = np.random.default_rng(0).normal(size=(number, variables)) / variables**0.5

    def bowls(x: jax.Array) -> mo.Evaluation:
        return mo.Evaluation((jnp.sum(x**2), jnp.sum((x - 1) ** 2)), h=matrix @ (x - 0.4))

    return featured(mo.Problem(bowls, (0, np.ones(variables))), 20_000)


def knapsack(items: int) -> Race:
    table = np.random.default_rng(0).random((3, items))
    problem = mo.Problem(
        lambda x: mo.Evaluation(-table[:2] @ x, table[2] @ x - items / 4),
        (0, np.ones(items)),
        integers=range(items),
    )
    bits = {"crossover": TwoPointCrossover(), "mutation": BitflipMutation()}
    return featured(problem, 20_000, bits | {"sampling": BinaryRandomSampling()})


def tour() -> Race:
    orders = {"crossover": OrderCrossover(), "mutation": InversionMutation()}
    return featured(mixed.tour(), 20_000, orders | {"sampling": PermutationRandomSampling()})


def noisy() -> Race:
    def drawn(x: jax.Array, key: jax.Array) -> jax.Array:
        return jnp.stack(zdt1(x, jnp)) + 0.05 * jax.random.normal(key, (2,))

    return featured(mo.Problem(drawn, (0, np.ones(10)), stochastic=True), 20_000)


def many_objectives() -> Race:
    problem = mo.problems.get("dtlz2", num_objectives=10)
    peer = in_pygmo(pygmo.dtlz(2, dim=problem.num_variables, fdim=10), 100_000, name="moead")
    return Race(partial(mo.run, problem, 0), MOEAD, peer)


def python(variables: int, evaluations: int, vectorized: bool = False) -> Race:
    options = {"bounds": (0, np.ones(variables)), "traceable": False, "vectorized": vectorized}
    ours = partial(mo.run, zdt1 if vectorized else one_point, 0, evaluations=evaluations, **options)
    if vectorized:
        return Race(ours, PYGMO_NSGA2, in_pygmo(PygmoPython(variables), evaluations, name="nsga2"))
    return Race(ours, MOEAD, in_pygmo(PygmoPython(variables), evaluations))


def simulator(stored: bool) -> Race:
    """Ten named variables and a side output."""
    variables = {f"x{k}": mo.Real(0, 1) for k in range(10)}

    def simulate(design: dict[str, float]) -> Any:
        return one_point(x := np.array(list(design.values()))), {"sum": x.sum()}

    def ours() -> None:
        with tempfile.TemporaryDirectory() as folder:
            files = {"checkpoint": f"{folder}/run.npz", "journal": f"{folder}/all.csv"}
            options = {"variables": variables, "has_aux": True, "traceable": False}
            mo.run(simulate, 0, evaluations=5000, **options, **files if stored else {})

    peer = in_optuna(200, 10, optuna.samplers.NSGAIISampler, stored)
    return Race(ours, "Optuna's NSGA-II" + ", with its journal" * stored, peer, 200 / 5000)


def surrogate() -> Race:
    options = {"bounds": (0, np.ones(6)), "traceable": False, "evaluations": 60}
    ours = partial(mo.run, one_point, 0, algorithm="surrogate", **options)
    return Race(ours, "Optuna's TPE", in_optuna(60, 6, optuna.samplers.TPESampler))


def ask_and_tell(evaluations: int, at_once: int, stored: bool) -> Race:
    def ours() -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "lab.npz") if stored else None
            optimizer = mo.Optimizer((0, np.ones(10)), 0, evaluations=evaluations, checkpoint=path)
            while not optimizer.done:
                x = optimizer.ask(at_once)
                optimizer.tell(np.column_stack(zdt1(x)), x=x)
            optimizer.result()

    if at_once > 1 and not stored:
        return Race(ours, PYMOO, in_pymoo(mo.problems.get("zdt6"), 5000), 5000 / evaluations)
    peer = in_optuna(200, 10, optuna.samplers.NSGAIISampler, stored)
    return Race(ours, "Optuna's NSGA-II" + ", with its journal" * stored, peer, 200 / evaluations)


def study(seeds: int, evaluations: int) -> Race:
    names = ["zdt1", "zdt3"]

    def ours() -> None:
        with tempfile.TemporaryDirectory() as folder:
            mo.study.run(mo.study.Plan(names, ["mogndo-plus"], seeds, evaluations), folder)

    works = [in_pygmo(peers.pygmo_problem(name), evaluations) for name in names]
    return Race(ours, MOEAD, lambda: [work() for work in works], 1 / seeds)


def command(runs: int) -> Race:
    script = (
        f"import pygmo\nfor seed in range({runs}):\n"
        "    first = pygmo.population(pygmo.zdt(1, 30), 100, seed=seed)\n"
        "    pygmo.algorithm(pygmo.moead(gen=999, seed=seed)).evolve(first)"
    )

    def call(*arguments: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    def ours() -> None:
        with tempfile.TemporaryDirectory() as folder:
            call(
                "-m",
                "mogndo_jax",
                "run",
                "zdt1",
                f"--runs={runs}",
                "--no-picture",
                f"--out={folder}",
            )

    return Race(ours, f"A script of {MOEAD}", partial(call, "-c", script))


def beside_evox() -> Race:
    return batch("zdt1", 30, 100_000)._replace(
        peer_name="EvoX's NSGA-II", peer=partial(evox_peer.run, "zdt1", 0, 100_000)
    )


_BEAM, _ZDT1 = mo.problems.get("welded_beam"), mo.problems.get("zdt1")
RACES: dict[str, dict[str, Callable[[], Race]]] = {
    "A batch": {
        "500 runs of ZDT1, 2,000 evaluations": partial(batch, "zdt1", 500, 2000),
        "500 runs of ZDT3, 5,000 evaluations": partial(batch, "zdt3", 500, 5000),
        "500 runs of DTLZ2, 2,000 evaluations": partial(batch, "dtlz2", 500, 2000),
        "500 runs of DTLZ2, 5,000 evaluations": partial(batch, "dtlz2", 500, 5000),
        "30 runs of ZDT1": partial(batch, "zdt1", 30, 100_000),
        "30 runs of DTLZ2": partial(batch, "dtlz2", 30, 100_000),
        '30 runs of ZDT1, `"mogndo"`': partial(batch, "zdt1", 30, 100_000, "mogndo"),
        '30 runs of DTLZ2, `"mogndo"`': partial(batch, "dtlz2", 30, 100_000, "mogndo"),
        '30 runs of ZDT1, `"nsga2"`': partial(batch, "zdt1", 30, 100_000, "nsga2"),
        "16 runs with 1,000 variables, 50,000 evaluations": partial(traced, 1000, 50_000, 16),
        **(
            {"30 runs of ZDT1, beside EvoX": beside_evox}
            if importlib.util.find_spec("evox")
            else {}
        ),
    },
    "One run": {
        "ZDT1, 2,000 evaluations": partial(traced, 30, 2000),
        "ZDT1": partial(traced, 30, 100_000),
        "1,000 variables, 50,000 evaluations": partial(traced, 1000, 50_000),
        "Ten objectives": many_objectives,
        "ZDT1 in your own `jit` and loop": own_loop,
        "The welded beam, 20,000 evaluations": partial(featured, _BEAM, 20_000),
        "20 variables with 2 equalities, the same": partial(equalities, 20, 2),
        "200 variables with 20 equalities, the same": partial(equalities, 200, 20),
        "200 bits, the same": partial(knapsack, 200),
        "A tour of 50 cities, the same": tour,
        "Noise, the same": noisy,
        "Gradients, the same": partial(featured, _ZDT1, 20_000, gradient=True),
        "Niching, the same": partial(
            featured, mo.problems.get("mmf1"), 20_000, algorithm="niching"
        ),
    },
    "A Python function": {
        "Of one point, 3 variables, 2,000 evaluations": partial(python, 3, 2000),
        "Of one point, 30 variables, 50,000 evaluations": partial(python, 30, 50_000),
        "Of many points, 30 variables, 50,000 evaluations": partial(python, 30, 50_000, True),
        "Of many points, 1,000 variables, 10,000 evaluations": partial(python, 1000, 10_000, True),
        "Names and a side output, 5,000 evaluations": partial(simulator, False),
        "The same with a checkpoint and a journal": partial(simulator, True),
        "The surrogate, 60 evaluations": surrogate,
    },
    "`Optimizer`": {
        "2,000 points, one at a time": partial(ask_and_tell, 2000, 1, False),
        "The same with a checkpoint": partial(ask_and_tell, 2000, 1, True),
        "50,000 points, 100 at a time": partial(ask_and_tell, 50_000, 100, False),
        "The same 50,000 with a checkpoint": partial(ask_and_tell, 50_000, 100, True),
    },
    "A study and the command": {
        "A study of 2 problems, 5 seeds, 5,000 evaluations": partial(study, 5, 5000),
        "A study of 2 problems, 30 seeds": partial(study, 30, 100_000),
        "`mogndo run zdt1`": partial(command, 1),
        "`mogndo run zdt1 --runs 30`": partial(command, 30),
    },
}
