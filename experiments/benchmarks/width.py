"""Time each feature through each interface, beside the fastest peer that does the same job."""

import itertools
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pygmo

import mogndo_jax as mo
from experiments.helpers import cases, growth, peers, races
from experiments.helpers.common import igds, kept, peer_igd, table
from mogndo_jax._engine import ways

ROUNDS, SEEDS = 5, 5
BUDGETS = 2000, 3000, 5000, 7000, 10_000, 15_000, 20_000, 30_000, 50_000, 100_000
GROWTH = {
    "`tell`, ten at a time, with all points out": partial(growth.tell, at_once=0, stored=False),
    "`tell`, with a checkpoint": partial(growth.tell, at_once=100, stored=True),
    "Resuming from a log": growth.resume,
    "Peak memory with side outputs of 200 kB": partial(growth.side_outputs, measures_bytes=True),
    "A callback that reads each front, ten objectives": partial(growth.callback, reads=True),
}
_POWERS = itertools.count(2)


def cost(work: Callable[[], Any]) -> float:
    """Seconds of processor time, with those of any processes that it has waited for."""

    def clock() -> float:
        return time.process_time() + sum(os.times()[2:4])

    began = clock()
    jax.block_until_ready(work())
    return clock() - began


def timed(make: Callable[[], races.Race]) -> list[Any]:
    """The peer; our seconds; how many times as fast we are; what our first call takes more."""
    race = make()
    first, _ = cost(race.ours), cost(race.peer)
    ours, peer = np.array([[cost(race.ours), cost(race.peer)] for _ in range(ROUNDS)]).T
    speed = np.median(peer / race.share / ours)
    return [race.peer_name, np.median(ours), speed, max(first - np.median(ours), 0)]


def time_to_quality(case: str) -> dict[str, list[float] | None]:
    """For each peer, our least budget whose median IGD is at most its final one, and the speed."""
    problem, reached = cases.get(case), {}
    for budget in BUDGETS:
        runs = [mo.run(problem, seed, evaluations=budget).front()[1] for seed in range(SEEDS)]
        reached[budget] = np.median(igds(runs, case))
    figures: dict[str, list[float] | None] = dict.fromkeys(peers.FOUR)
    for peer in peers.FOUR:
        library, name = peer.split("-")
        if library == "pygmo":
            own = pygmo.problem(peers.pygmo_problem(case))
            theirs = cost(partial(peers.run_pygmo, name, own, 0, 100_000))
        else:
            own = peers.as_pymoo(jax.jit(problem.evaluate), *np.array(problem.bounds, float))
            peers.run_pymoo(name, own, 0, 300)
            theirs = 50 * cost(partial(peers.run_pymoo, name, own, 0, 2000))
        if enough := [budget for budget in BUDGETS if reached[budget] <= peer_igd(peer, case)]:
            ours = np.median(
                [cost(partial(mo.run, problem, 0, evaluations=enough[0])) for _ in "abc"]
            )
            figures[peer] = [enough[0], theirs / ours]
    return figures


def twenty_runs(variables: int, evaluations: int) -> list[float]:
    """The seconds for a function that was just edited: in steps, in one loop, and by our rule."""

    def series(worth_compiling: int, runs: int = 20) -> float:
        power = next(_POWERS)

        def edited(x: jax.Array) -> Any:
            return races.zdt1(x.at[1].set(x[1] ** power), jnp)

        options = {"bounds": (0, np.ones(variables)), "evaluations": evaluations}
        with mock.patch.object(ways, "WORTH_COMPILING", worth_compiling):
            return cost(lambda: [mo.run(edited, key, **options) for key in range(runs)])

    series(10**9, runs=1)  # the search is compiled once, whichever way follows
    return [series(worth) for worth in (10**9, 0, ways.WORTH_COMPILING)]


def grown(job: Callable[[int], float]) -> float:
    job(2000)
    return job(20_000) / job(2000)


def busy_share(by_workers: bool) -> float:
    """Of eight that evaluate, from the first evaluation's start to the last one's end."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(8) as pool:

        def simulate(x: np.ndarray, median: float) -> tuple[float, float]:
            began = time.time()
            time.sleep(median * np.random.default_rng(x.view(np.uint64)).lognormal(0, 1))
            with open(f"{folder}/{median}", "a") as times:
                print(began, time.time(), file=times)
            return x[0], 1 - x[0] + x[1]

        who = {"workers": 8} if by_workers else {"executor": pool}
        for median in (0.001, 0.06):
            problem = mo.Problem(simulate, ([0, 0], [1, 1]), args=median, traceable=False)
            mo.run(problem, 0, evaluations=600, checkpoint=f"{folder}/{median}.npz", **who)
        starts, ends = np.loadtxt(f"{folder}/0.06").T
    return float(np.sum(ends - starts) / (8 * (ends.max() - starts.min())))


SECTIONS: dict[str, dict[str, Callable[[], Any]]] = {
    **{
        title: {name: partial(timed, make) for name, make in rows.items()}
        for title, rows in races.RACES.items()
    },
    "quality": {case: partial(time_to_quality, case) for case in ("zdt1", "zdt4", "dtlz2", "uf1")},
    "twenty": {
        "30 variables": partial(twenty_runs, 30, 100_000),
        "1,000 variables, 50,000 evaluations": partial(twenty_runs, 1000, 50_000),
    },
    "growth": {name: partial(grown, job) for name, job in GROWTH.items()},
    "busy": {"`workers=8`": partial(busy_share, True), "`executor=`": partial(busy_share, False)},
}


def _figures() -> dict[str, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["MOGNDO_CACHE"] = cache  # to see the time to compile
        return {
            title: {name: kept("width", f"{title} {name}", work) for name, work in rows.items()}
            for title, rows in SECTIONS.items()
        }


def measure() -> list[str]:
    measured = _figures()

    def rows(title: str, *columns: Callable[[Any], str]) -> list[list[str]]:
        return [[name, *(c(found) for c in columns)] for name, found in measured[title].items()]

    def number(value: float) -> str:
        return f"{float(f'{value:.2g}'):,g}"

    def overtaking(peer: str, figures: dict[str, Any]) -> str:
        return f"{number(figures[peer][1])} ({figures[peer][0]:,})" if figures[peer] else "never"

    parts = [
        "All times are processor time, of all threads and processes. A run "
        "has 100,000 evaluations unless its row says otherwise. `experiments/helpers/races.py` "
        "defines the jobs.",
        f"We and the peer take turns for {ROUNDS} rounds after a first call, and each figure is a "
        "median. The peer has its default settings and a population of about 100. Where it would "
        "take long, it does a share of the job, and its time is scaled up. The last column is what "
        "our first call takes more, to compile whatever no row above it has. A single run takes "
        "steps from the host, as it does after each edit.",
    ]
    for title in races.RACES:
        columns = [lambda f: f[0], *(lambda f, at=at: number(f[at]) for at in (1, 2))]
        header = ["", "peer", "our seconds", "times as fast", "first call (s)"]
        parts += [f"### {title}", table(header, rows(title, *columns, lambda f: f"{f[3]:.0f}"))]
    ways_taken = [lambda f, at=at: f"{f[at]:.1f}" for at in range(3)]
    return [
        *parts,
        "### The time to a peer's front",
        "How many times sooner one run of ours has a front as good as the peer's final one, after "
        f"its 100,000 evaluations. In brackets is our least budget whose median IGD over {SEEDS} "
        "seeds is at most the peer's. Compiling is left out. pymoo's times are 50 times those of "
        "2,000 evaluations. The default was tuned on these problems.",
        table(["", *peers.FOUR], rows("quality", *(partial(overtaking, p) for p in peers.FOUR))),
        "### Twenty runs in a row",
        "The seconds for twenty keys after an edit of the function, with any compiling. The "
        "first two columns force [the way to run](../architecture.md#two-ways-to-run).",
        table(
            ["", "in steps", "in one loop", "as it is chosen", "over the better way"],
            rows("twenty", *ways_taken, lambda f: f"{f[2] / min(f[:2]):.2f}"),
        ),
        "### Ten times the evaluations",
        "The cost of 20,000 evaluations of a Python function over that of 2,000, so 10 is linear. "
        "Times here are by the wall clock. `experiments/helpers/growth.py` defines the jobs.",
        table(["", "growth"], rows("growth", number)),
        "### How busy eight workers are",
        "Each of 600 evaluations sleeps for a log-normal time, with a median of 0.06 s and a sigma "
        "of 1. The run has a checkpoint, and generations of 10.",
        table(["", "busy"], rows("busy", "{:.0%}".format)),
    ]
