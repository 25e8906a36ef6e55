"""Withhold a derivative that may be far off: by an error where that is possible, else by NaN."""

import enum
import functools
import warnings
from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.devices import on_accelerator
from mogndo_jax._base.types import AnyArray

_MAX_DISTANCE = 0.5  # in the front's ranges
_MAX_ERROR = 0.1
_MAX_SURFACE_ERROR = 0.15  # beyond two objectives, whose estimates are rougher


class _Fault(enum.IntEnum):
    NONE, UNCONVERGED, NOT_SMOOTH, INFEASIBLE = range(4)


_EXPLANATIONS = {
    _Fault.UNCONVERGED: "the front has not converged, so that the number could be far off. "
    "Gradient steps move its points much further, or find ends that it lacks. {remedy}",
    _Fault.NOT_SMOOTH: "finite differences contradict it, so the function is not smooth at the "
    "front. Replace abs, max or rounding by a smooth form, or write a kink as constraints on a "
    "further variable.",
    _Fault.INFEASIBLE: "the search found no feasible point, though there are some. {remedy}",
}


def trust_factor(
    distance: Array, misplaced: Array, unconfirmed: AnyArray, objectives: int, remedy: str
) -> Array:
    """The factor for a derivative: 1 if its estimated errors are small enough.

    Otherwise this raises or, if the estimates are traced, gives NaN and warns at run time. The
    estimates come from `doubts.py`. `remedy` tells the user how to get a better front from the call
    that they made.
    """
    if is_traced(distance, misplaced, unconfirmed):
        fault = _fault(jnp, distance, misplaced, unconfirmed, objectives)
        _explain(fault, remedy)
        return jnp.where(fault == _Fault.NONE, 1.0, jnp.nan)
    distance, misplaced, unconfirmed = jax.device_get((distance, misplaced, unconfirmed))
    found = _Fault(int(_fault(np, distance, misplaced, unconfirmed, objectives)))
    if found != _Fault.NONE:
        explanation = _EXPLANATIONS[found].format(remedy=remedy)
        raise ValueError(f"This derivative is refused: {explanation}")
    return jnp.asarray(1.0)


def _fault(
    numpy: ModuleType,
    distance: AnyArray,
    misplaced: AnyArray,
    unconfirmed: AnyArray,
    objectives: int,
) -> Array:
    """The first `_Fault` that applies. Negated comparisons make NaN count as too large."""
    conditions = {
        _Fault.INFEASIBLE: distance == np.inf,
        # Far from the front, even a smooth function can fail the finite differences.
        _Fault.NOT_SMOOTH: ~(unconfirmed <= _MAX_ERROR) & (distance <= _MAX_DISTANCE),
        _Fault.UNCONVERGED: ~(distance <= _MAX_DISTANCE)
        | ~(misplaced <= (_MAX_ERROR if objectives == 2 else _MAX_SURFACE_ERROR)),
    }
    return numpy.select(list(conditions.values()), list(map(int, conditions)), int(_Fault.NONE))


def _explain(fault: Array, remedy: str) -> None:
    """Warn of the fault at run time, unless JAX lacks the CPU backend that its callbacks need."""
    try:
        jax.local_devices(backend="cpu")
    except RuntimeError:
        return

    def tell(faults: Array) -> None:
        warn = functools.partial(jax.debug.callback, _warning(remedy), faults)
        lax.cond(faults[1:].any(), warn, lambda: None)

    def stay_silent(faults: Array) -> None:
        """Do nothing, in a program that is lowered for a platform this process does not use."""

    faults = _of_any_run(fault == jnp.arange(len(_Fault)))
    lax.platform_dependent(faults, cpu=tell, default=tell if on_accelerator() else stay_silent)


@functools.cache  # the same function each time, so that JAX reuses what it has compiled
def _warning(remedy: str) -> Callable[[AnyArray], None]:
    def warn(faults: AnyArray) -> None:
        # A JAX operation in a callback could wait for ever for the program that called it.
        occurred = np.asarray(faults)
        for fault, explanation in _EXPLANATIONS.items():
            if occurred[fault]:
                message = f"A derivative is NaN: {explanation.format(remedy=remedy)}"
                warnings.warn(message, stacklevel=1)

    return warn


@jax.custom_batching.custom_vmap
def _of_any_run(faults: Array) -> Array:
    """The identity, but `any` over the runs under `vmap`, so that they share one callback."""
    return faults


@_of_any_run.def_vmap
def _over_the_axis(_: int, batched: list[bool], faults: Array) -> tuple[Array, bool]:
    return _of_any_run(jnp.any(faults, axis=0) if batched[0] else faults), False
