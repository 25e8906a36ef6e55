"""`learn_pareto_set`: from a preference to a design, for every preference at once."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from mogndo_jax._api.run import run
from mogndo_jax._base.checks import is_traced, whole_number
from mogndo_jax._base.random import key_words
from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import entry_point
from mogndo_jax._differentiation import pareto_set as learning
from mogndo_jax._differentiation.rule import with_derivative
from mogndo_jax._engine import programs
from mogndo_jax._model.differentiable import require_derivative
from mogndo_jax._model.inspection import evaluation_shapes, labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Stop
from mogndo_jax._search.box import DISCRETE
from mogndo_jax._search.earlier_data import as_warm_start
from mogndo_jax._search.wall import sides_of


@entry_point
def learn_pareto_set(
    problem: Problem, key: ArrayLike, *, initial: Any = None, evaluations: int = 300_000
) -> Callable[[Any], jax.Array]:
    """Train a small model, a callable pytree, from a preference to a point of the Pareto set.

    A preference is M weights that sum to one, and say how much each objective matters. The call
    is pure: it can be vmapped, and differentiated in the preference, in `args` and in the bounds.

    Args:
        problem: a traceable, differentiable `Problem` with continuous variables.
        initial: a `Result`, or points on the front. Without it, a third of the budget finds one.
        evaluations: the budget. A value with its gradient counts as three.

    Example:
        >>> problem = mo.Problem(lambda x: (x @ x, (x - 1) @ (x - 1)), bounds=(-2, [2, 2]))
        >>> model = mo.learn_pareto_set(problem, 0, initial=[[0, 0], [1, 1]], evaluations=9000)
        >>> model(jnp.array([0.7, 0.3])).shape
        (2,)
    """
    if not isinstance(problem, Problem):
        raise ValueError("learn_pareto_set takes a Problem: pass mo.Problem(fn, bounds).")
    require_derivative(problem)
    shapes = evaluation_shapes(problem)
    labels_of(problem, shapes.objectives)  # checks the names and thresholds against the objectives
    if (sides := sides_of(problem, shapes)).box.has(*DISCRETE):
        raise ValueError(
            f"{problem.name} has integers, steps, choices or permutations, which have no "
            "derivative. Fix them, and learn the set of each design that mo.run finds."
        )
    if np.shape(words := key_words(key)) != (2,):
        raise ValueError("learn_pareto_set takes one key. For several, use jax.vmap.")
    budget, spent = whole_number("evaluations", evaluations, minimum=1000), 0
    search_budget = budget // 3 if initial is None else 0
    if initial is None:
        initial = run(problem, words, evaluations=search_budget)
        if not is_traced(initial) and initial.stop == Stop.INTERRUPTED:
            raise KeyboardInterrupt
        spent = initial.evaluations
    x, mask, *_ = jax.lax.stop_gradient(as_warm_start(initial, problem, use="points"))
    if not is_traced(mask) and not np.any(mask):
        raise ValueError(f"No evaluation of {problem.name} gave finite values, so there is no set.")
    steps = learning.steps_within(budget - search_budget, len(x))
    inputs = learning.batch_values(problem), sides, words, x, mask, steps, spent

    def train(inputs: PyTree) -> learning.ParetoSet:
        return programs.call(learning.train, programs.Build(), *inputs)

    if not is_traced(problem, inputs[0]):
        return train(inputs)
    return with_derivative(problem, train, inputs, learning.tangent)
