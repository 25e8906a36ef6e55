"""EvoX's compiled algorithms, an optional peer: install torch==2.13.0 first, and then evox."""

import functools
from collections.abc import Callable
from typing import Any

from experiments.helpers.peers import POPULATION


def _prepare() -> None:
    import torch

    torch.set_num_threads(1)  # each core has a process of its own
    if torch.cuda.is_available():
        torch.set_default_device("cuda")


@functools.cache
def _compiled(case: str) -> tuple[Any, Callable[[], None]]:
    import torch
    from evox.algorithms import NSGA2
    from evox.core import Problem, compile
    from evox.problems.numerical import DTLZ2
    from evox.workflows import StdWorkflow

    class ZDT1(Problem):
        def evaluate(self, x: Any) -> Any:
            g = 1 + 9 * x[:, 1:].mean(dim=1)
            return torch.stack([x[:, 0], g - torch.sqrt(x[:, 0] * g)], dim=1)

    _prepare()
    problem, variables, objectives = (ZDT1(), 30, 2) if case == "zdt1" else (DTLZ2(), 12, 3)
    algorithm = NSGA2(POPULATION, objectives, torch.zeros(variables), torch.ones(variables))
    workflow = StdWorkflow(algorithm, problem)
    return workflow, compile(workflow.step)


def run(case: str, seed: int, evaluations: int) -> Any:
    """The final objective values on "zdt1" or "dtlz2"."""
    import torch

    workflow, step = _compiled(case)
    torch.manual_seed(seed)
    workflow.algorithm.pop = torch.rand_like(workflow.algorithm.pop)
    workflow.init_step()
    for _ in range(evaluations // POPULATION - 1):
        step()
    return workflow.algorithm.fit.cpu().numpy()


def large_population(population: int, variables: int, compiled: bool) -> Callable[[int], Any]:
    """A function that takes NSGA-III so many generations further on DTLZ1, and waits for them."""
    import torch
    from evox.algorithms import NSGA3
    from evox.core import compile
    from evox.problems.numerical import DTLZ1
    from evox.workflows import StdWorkflow

    _prepare()
    algorithm = NSGA3(population, 3, torch.zeros(variables), torch.ones(variables))
    workflow = StdWorkflow(algorithm, DTLZ1(d=variables, m=3))
    workflow.init_step()
    # In PyTorch 2.13, the compiler's pattern matcher fails on this step.
    step = compile(workflow.step, options={"pattern_matcher": False}) if compiled else workflow.step

    def advance(generations: int) -> Any:
        for _ in range(generations):
            step()
        return workflow.algorithm.fit.cpu().numpy()

    return advance
