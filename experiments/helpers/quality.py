"""Suites that score the default through public names alone, so that any release can be run.

Each takes seeds and keywords for `run_batch`, and gives each problem's score for every seed.
"""

import heapq
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import moocore
import numpy as np

import mogndo_jax as mo
from experiments.helpers import awkward, cases, coco_suite, hard_cases, mixed, re_suite

Scores = dict[str, list[float]]
STOPPED = ["zdt1", "zdt3", "uf1", "uf2", "dtlz2", "dtlz3", "osy", "welded_beam"]
STOPS = (3000, 10_000, 30_000)
WFG = [f"wfg{number}:{objectives}" for objectives in (2, 3) for number in range(1, 10)]
MW = [f"mw{number}" for number in range(1, 15)]


class Suite(NamedTuple):
    measure: Callable[..., Scores]
    seeds: int
    is_share: bool = False  # of a hypervolume, where more is better; else an IGD or a gap


def igd(names: Sequence[str], seeds: range, **keywords: Any) -> Scores:
    problems = list(map(cases.get, names))
    batches = mo.run_batch(problems, seeds, **keywords)
    return {
        name: np.asarray(mo.metrics.igd(batch.f, problem.pareto_front(), batch.mask)).tolist()
        for name, problem, batch in zip(names, problems, batches, strict=True)
    }


def shares(makers: dict[str, Callable[[], mo.Problem]], seeds: range, **keywords: Any) -> Scores:
    """Of the exact front's hypervolume, with that front scaled to the unit cube, up to 1.1."""
    problems, scores = [make() for make in makers.values()], {}
    batches = mo.run_batch(problems, seeds, **keywords)
    for name, problem, batch in zip(makers, problems, batches, strict=True):
        front = problem.pareto_front()
        whole, *found = (
            moocore.hypervolume((f - front.min(axis=0)) / np.ptp(front, axis=0), ref=1.1)
            for f in (front, *(run.front()[1] for run in batch))
        )
        scores[name] = [volume / whole for volume in found]
    return scores


def stopped(seeds: range, **keywords: Any) -> Scores:
    problems, scores = list(map(cases.get, STOPPED)), {}
    batches = mo.run_batch(problems, seeds, history=100, **keywords)
    for name, problem, batch in zip(STOPPED, problems, batches, strict=True):
        for stop in STOPS:
            f, mask = (np.asarray(part)[:, stop // 1000 - 1] for part in batch.history[1:])
            distances = mo.metrics.igd(f, problem.pareto_front(), mask)
            scores[f"{name} at {stop:,}"] = np.asarray(distances).tolist()
    return scores


def kinds(seeds: range, names: Sequence[str] = tuple(hard_cases.CASES), **keywords: Any) -> Scores:
    made = {name: hard_cases.CASES[name]() for name in names}
    return {
        name: case.shares(mo.run_batch(case.problem(), seeds, **keywords)).tolist()
        for name, case in made.items()
    }


def declared(seeds: range, **keywords: Any) -> Scores:
    return {
        problem.name: [
            mixed.volume(run.front()[1], corner)
            for run in mo.run_batch(problem, seeds, evaluations=evaluations, **keywords)
        ]
        for problem, evaluations, corner in mixed.CASES
    }


def coco(
    variables: int, budget: int, seeds: range, instances: Sequence[int] = (4, 5), **keywords: Any
) -> Scores:
    return {
        f"f{function}, instance {instance}": [
            coco_suite.our_gap(
                coco_suite.Case(function, instance, variables, budget), s, **keywords
            )
            for s in seeds
        ]
        for function in coco_suite.FUNCTIONS
        for instance in instances
    }


def engineering(seeds: range, **keywords: Any) -> Scores:
    """Each RE problem's hypervolume, in the box of a long run of our NSGA-III."""
    scores = {}
    for name in re_suite.NAMES:
        problem = re_suite.problem(name)
        box = mo.run(problem, 0, algorithm="nsga3", evaluations=20_000).front()[1]
        runs = mo.run_batch(problem, seeds, evaluations=re_suite.EVALUATIONS, **keywords)
        whole, *found = (
            moocore.hypervolume((f - box.min(axis=0)) / np.ptp(box, axis=0), ref=1.1)
            for f in (box, *(run.front()[1] for run in runs))
        )
        scores[name] = [volume / whole for volume in found]
    return scores


def greedy_volume(z: np.ndarray, size: int) -> float:
    """The exact hypervolume, up to 1.1, of rows that are each the best to add to those before."""
    bounds, chosen = [(-np.inf, row) for row in range(len(z))], []
    while bounds and len(chosen) < size:
        row = heapq.heappop(bounds)[1]
        shared = moocore.hypervolume(np.maximum(z[chosen], z[row]), ref=1.1) if chosen else 0
        loss = shared - np.prod(1.1 - z[row])
        if bounds and loss > bounds[0][0]:
            heapq.heappush(bounds, (loss, row))
        else:
            chosen.append(row)
    return moocore.hypervolume(z[chosen], ref=1.1)


def share_of_greedy(problem: mo.Problem, seed: int, **keywords: Any) -> float:
    """The reported points' hypervolume, over that of a greedy choice from the run's archive."""
    with tempfile.TemporaryDirectory() as folder:
        reported = mo.run(problem, seed, checkpoint=f"{folder}/run.npz", **keywords).front()[1]
        with np.load(f"{folder}/run.npz") as stored:
            known = stored["state.archive.f"][stored["state.archive.violation"] == 0]
    known = moocore.filter_dominated(np.vstack([known, reported]).astype(float))
    z, chosen = ((f - known.min(axis=0)) / np.ptp(known, axis=0) for f in (known, reported))
    return moocore.hypervolume(chosen, ref=1.1) / greedy_volume(z, len(chosen))


def choices(seeds: range, **keywords: Any) -> Scores:
    made = {name: cases.get(name) for name in ("dtlz2:4", "dtlz7:4", "dtlz2:5")}
    made |= {name: re_suite.problem(name) for name in ("RE41", "RE42", "RE61")}
    return {
        name: [share_of_greedy(problem, seed, evaluations=20_000, **keywords) for seed in seeds]
        for name, problem in made.items()
    }


_CONSTRAINED = {name: partial(cases.get, name) for name in cases.ENGINEERING}
_AWKWARD = awkward.BIASED | awkward.DECEPTIVE
SUITES = {
    "standard, 100,000": Suite(partial(igd, cases.STANDARD), 30),
    "standard, 10,000": Suite(partial(igd, cases.STANDARD, evaluations=10_000), 30),
    "stopped early": Suite(stopped, 15),
    "5 to 10 objectives": Suite(partial(igd, cases.MANY), 11),
    "COCO, 20 variables": Suite(partial(coco, 20, 100_000), 1),
    "COCO, 10 variables": Suite(partial(coco, 10, 10_000), 5),
    "WFG": Suite(partial(igd, WFG), 15),
    "MW": Suite(partial(igd, MW), 15),
    "RE": Suite(engineering, 7, True),
    "choice of points": Suite(choices, 2, True),
    "constrained designs": Suite(partial(shares, _CONSTRAINED), 11, True),
    "hard kinds": Suite(kinds, 7, True),
    "declared variables": Suite(declared, 21, True),
    "flat or deceptive, 100,000": Suite(partial(shares, _AWKWARD), 15, True),
    "flat or deceptive, 10,000": Suite(partial(shares, _AWKWARD, evaluations=10_000), 15, True),
}
