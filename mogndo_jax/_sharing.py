"""Let problems of one shape share a compiled program."""

import collections
from typing import Any

import jax
from jax import lax

from mogndo_jax._evaluation import Evaluation
from mogndo_jax._problem import Problem, evaluation_shapes


def _evaluate_chosen(x: jax.Array, args: tuple[Any, list[Problem]]) -> Evaluation:
    chosen, problems = args
    return lax.switch(chosen, [problem.evaluate for problem in problems], x)


def share_programs(problems: list[Problem]) -> list[Problem]:
    """The same problems, with those of one shape differing only in a traced index.

    Compiling an algorithm takes far longer than compiling a typical problem, and a run evaluates
    only the branch that its index picks.
    """
    groups = collections.defaultdict(list)
    for index, problem in enumerate(problems):
        if problem.traceable:
            shape = problem.num_variables, evaluation_shapes(problem)
            groups[shape, problem.integers, problem.maximize].append(index)
    shared = list(problems)
    for indices in (group for group in groups.values() if len(group) > 1):
        members = [problems[index] for index in indices]
        for chosen, (index, problem) in enumerate(zip(indices, members, strict=True)):
            shared[index] = Problem(
                _evaluate_chosen,
                problem.bounds,
                tolerance=problem.tolerance,
                integers=problem.integers,
                maximize=problem.maximize,
                args=(chosen, members),
                vectorized=True,
            )
    return shared
