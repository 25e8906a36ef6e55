"""Calls of the user's function, here or in another process."""

import pickle
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import with_default_promotion
from mogndo_jax._engine import environment
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._model import calls
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem, evaluate_with_aux, explaining_lost_keys

# The outcome of one call of the function, and the exception if it raised one.
Attempt = tuple[Outcome, BaseException | None]


def attempt(problem: Problem, x: np.ndarray, keys: np.ndarray | None) -> Attempt:
    """Evaluate the designs x (K, D) in one call. An exception is returned, and not raised."""
    began = time.perf_counter()
    try:
        values, aux = evaluate_with_aux(problem, x, keys)
    except Exception as error:
        return failure(error, time.perf_counter() - began)
    return Outcome(values, seconds=time.perf_counter() - began, aux=aux), None


@with_default_promotion
def attempt_each(
    problem: Problem,
    x: np.ndarray,
    keys: np.ndarray | None,
    take: Callable[[slice, Attempt], None],
    check_interrupt: Callable[[], None],
    *,
    at_once: bool,
) -> None:
    """Call a function of one point on each row of x (K, D), and `check_interrupt` before each call.

    `take` gets the finished rows with their outcome, even after Ctrl-C. Recording an outcome costs
    more than a cheap function does, so consecutive rows with the same output shapes are handed over
    together, unless `at_once` is set.
    """
    args, first, began, lengths = problem.args, 0, time.perf_counter(), (0, 0, 0)
    numbers: list[list[float]] = []

    def hand_over(aux: PyTree = None) -> None:
        nonlocal first, began
        if numbers:
            table, (objectives, constraints, _) = np.array(numbers, float), lengths
            rows, first = slice(first, first + len(numbers)), first + len(numbers)
            numbers.clear()
            f, rest = table[:, :objectives], table[:, objectives:]
            values = Evaluation(f, rest[:, :constraints], rest[:, constraints:])
            aux = None if aux is None else jax.tree.map(lambda leaf: np.stack([leaf]), aux)
            take(rows, (Outcome(values, seconds=time.perf_counter() - began, aux=aux), None))
            began = time.perf_counter()

    try:
        for point, key in zip(x, [None] * len(x) if keys is None else keys, strict=True):
            check_interrupt()
            if isinstance(answer := _numbers_or_error(problem, args, point, key), Exception):
                hand_over()
                take(slice(first, first + 1), failure(answer, time.perf_counter() - began))
                first, began = first + 1, time.perf_counter()
                continue
            f, g, h, aux = answer
            if (own := (len(f), len(g), len(h))) != lengths or aux is not None:
                hand_over()
            lengths = own
            numbers.append(f + g + h)
            if at_once or aux is not None:
                hand_over(aux)
    finally:
        hand_over()


def _numbers_or_error(
    problem: Problem, args: PyTree, x: np.ndarray, key: np.ndarray | None
) -> tuple[Any, ...] | Exception:
    try:
        try:
            return calls.numbers_at(problem, args, x, key)
        except KeyError:
            with explaining_lost_keys(problem):  # entering it costs as much as a cheap function
                raise
    except Exception as error:
        return error


def is_unfinished(frame: FrameType | None) -> bool:
    """Whether this frame is the user's own code within an `attempt`, which Ctrl-C may end."""
    callers = [each.f_code for each, _ in traceback.walk_stack(frame)][1:] if frame else []
    attempts = attempt.__code__, _numbers_or_error.__code__
    return calls.call.__code__ in callers and any(code in callers for code in attempts)


def remote_attempt(
    problem: Problem, x: np.ndarray, keys: np.ndarray | None, settings: dict[str, Any]
) -> Attempt:
    """`attempt` in a worker, under the caller's JAX `settings`, with a picklable error."""
    try:
        with environment.using(settings):
            outcome, error = attempt(problem, x, keys)
    except SystemExit as leaving:
        outcome, error = failure(RuntimeError(f"The function called sys.exit({leaving.code!r})."))
    if error is not None:
        place = "".join(traceback.format_tb(error.__traceback__)[-8:])
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            error = RuntimeError(outcome.error)
        error.add_note(f"In the worker:\n{place}")
    return outcome, error


def failure(error: BaseException, seconds: float = 0.0) -> Attempt:
    return Outcome(
        values=None, error=f"{type(error).__name__}: {error}"[:300], seconds=seconds
    ), error
