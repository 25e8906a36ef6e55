"""Walk through a traced function, with the loops, branches and `jit` helpers inside it."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from mogndo_jax._base.checks import is_traced

_JAXPR_TYPES = core.Jaxpr, core.ClosedJaxpr  # one class since JAX 0.11


def equations(jaxpr: core.Jaxpr | core.ClosedJaxpr) -> Iterator[core.JaxprEqn]:
    """All equations of the jaxpr, including those of nested jaxprs."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def constants(jaxpr: Any) -> Iterator[Any]:
    """All constants and literals of the jaxpr, including those of nested jaxprs."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, core.Literal))
        for value in equation.params.values():
            for part in value if isinstance(value, tuple) else (value,):
                yield from constants(part) if isinstance(part, _JAXPR_TYPES) else ()
    yield from (atom.val for atom in jaxpr.outvars if isinstance(atom, core.Literal))


def with_own_arrays(jaxpr: Any) -> Any:
    """The same jaxpr, with a copy of each array in it.

    JAX keeps a user's NumPy array by reference, in a trace and even in a compiled program. A later
    write into the array would then change a program that is cached under its old values.
    """
    copies: dict[int, Any] = {}  # by id, so that a shared jaxpr or array is copied only once

    def detached(value: Any) -> Any:
        if type(value) in (tuple, list):
            return type(value)(map(detached, value))
        if isinstance(value, tuple) and any(isinstance(part, _JAXPR_TYPES) for part in value):
            return type(value)(*map(detached, value))  # a named tuple, as a linear solve has
        if isinstance(value, core.Literal):
            return core.Literal(detached(value.val), value.aval)
        if id(value) not in copies:
            copies[id(value)] = (
                rebuilt(value) if isinstance(value, _JAXPR_TYPES) else _copied(value)
            )
        return copies[id(value)]

    def rebuilt(old: Any) -> Any:
        if not any(map(np.ndim, constants(old))):
            return old
        bare = getattr(old, "jaxpr", old)
        steps = [
            step.replace(
                invars=detached(step.invars),
                params={k: detached(v) for k, v in step.params.items()},
            )
            for step in bare.eqns
        ]
        new = bare.replace(eqns=steps, outvars=detached(bare.outvars))
        return core.ClosedJaxpr(new, detached(old.consts)) if hasattr(old, "consts") else new

    return detached(jaxpr)


def _copied(value: object) -> object:
    """A copy of an array. Tracers, keys, JAX's scalars and other objects are returned unchanged.

    JAX arrays need a copy too: on a CPU, they may share memory with the NumPy array they came from.
    """
    if isinstance(value, jax.Array) and not is_traced(value):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        return value if is_key or not value.ndim else np.array(value)
    return value.copy() if isinstance(value, np.ndarray) else value
