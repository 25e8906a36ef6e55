"""One call of the user's function, here or in another process."""

import pickle
import time
import traceback
from types import FrameType
from typing import Any

import numpy as np

from mogndo_jax._engine import environment
from mogndo_jax._engine.outside.outcome import Outcome
from mogndo_jax._model import calls
from mogndo_jax._model.problem import Problem, evaluate_with_aux

Attempt = tuple[Outcome, BaseException | None]


def attempt(problem: Problem, x: np.ndarray, keys: Any) -> Attempt:
    began = time.perf_counter()
    try:
        values, aux = evaluate_with_aux(problem, x, keys)
    except Exception as error:
        return failure(error, time.perf_counter() - began)
    return Outcome(values, None, time.perf_counter() - began, aux), None


def is_unfinished(frame: FrameType | None) -> bool:
    """Whether this frame is the user's own code within an `attempt`, which Ctrl-C may end."""
    callers = [each.f_code for each, _ in traceback.walk_stack(frame)][1:] if frame else []
    return calls.call.__code__ in callers and attempt.__code__ in callers


def remote_attempt(problem: Problem, x: np.ndarray, keys: Any, settings: dict[str, Any]) -> Attempt:
    """Under the caller's `settings` of JAX. An exception must survive the way back."""
    try:
        with environment.holding(settings):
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
    return Outcome(None, f"{type(error).__name__}: {error}"[:300], seconds), error
