"""Trace a function into a `Computation`, which holds its operations and constants separately.

JAX caches a trace by the function object, so it misses a global, a closure or an attribute that
has changed since. A `Computation` is traced anew, and is compared by what it does.
"""

import contextlib
import functools
import itertools
import random
import re
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax._src.core import eval_trace
from jax._src.interpreters import partial_eval
from jax.extend import core

from mogndo_jax._base import jaxprs
from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.devices import unplaced
from mogndo_jax._base.hashing import code_digest, digest, mentions, mutable_parts, reached_objects
from mogndo_jax._base.types import PyTree

# An edition is a number that is part of the key of every trace that JAX caches. Each
# `fresh_traces` block has a new one, so it finds no earlier trace.
_EDITION = jax.make_user_context(None)
_EDITIONS = itertools.count(1)
_EDITIONS_KEPT = 16  # JAX's cache of traces is cleared after this many editions
_FEW_STEPS = 8  # a `jit` helper with at most so many equations, like `jnp.where`, runs eagerly
_REAL = np.float32, np.float64
_RANDOM_NAMES = re.compile(r"[Rr]andom|^(default_rng|bit_generator|rvs|sample|normal|uniform)$")
_CALLBACK = re.compile(r"custom_call @\w*callback")
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random


@dataclass(eq=False)
class _Callbacks:
    """A trace's calls into Python, which a compiled program holds on to.

    A later trace with equivalent callbacks shares this object, and so reuses the compiled programs.
    """

    jaxpr: core.Jaxpr  # the trace that makes the calls
    functions: list[Any]
    digest: str  # of the functions, as they were traced
    keyed_objects: list[Any]  # kept alive, since their ids are in the keys of `_KNOWN_CALLBACKS`


_KNOWN_CALLBACKS: weakref.WeakValueDictionary[Hashable, _Callbacks] = weakref.WeakValueDictionary()


@jax.tree_util.register_static
@dataclass(frozen=True)
class Operations:
    """The part of a computation that a program is compiled for."""

    digest: str
    owner: _Callbacks | None = field(repr=False)  # None if it never calls Python
    jaxpr: core.Jaxpr = field(compare=False, repr=False)
    inputs: PyTree = field(compare=False, repr=False)  # pytrees of shapes
    outputs: PyTree = field(compare=False, repr=False)


class Computation(NamedTuple):
    """A traced function, as a pytree of its constants. Call it on inputs of the traced shapes."""

    operations: Operations
    arrays: list[Any]
    numbers: list[Any]  # the scalars, in one vector for each dtype: every argument costs time
    args: PyTree

    def __call__(self, inputs: PyTree) -> PyTree:
        numbers = [vector[index] for vector in self.numbers for index in range(len(vector))]
        jaxpr = (self.operations.owner or self.operations).jaxpr
        values = jax.core.eval_jaxpr(
            jaxpr, [*self.arrays, *numbers], *jax.tree.leaves((inputs, self.args))
        )
        return jax.tree.unflatten(jax.tree.structure(self.operations.outputs), values)

    def as_traced(self) -> "Computation":
        """A copy that evaluates its own jaxpr, not an earlier one with equivalent callbacks.

        Only its own jaxpr is sure to have the current derivative rules.
        """
        return self._replace(operations=replace(self.operations, owner=None))

    def digest(self) -> str:
        """A hash of the operations and constants, without `args`."""
        return digest([self.operations.digest, self.arrays, self.numbers])


class _ConstantFolding:
    """Lets all editions share the small programs that compute constants during a trace.

    Diffrax computes a few with `jax.ensure_compile_time_eval`, and JAX would compile those anew in
    each edition. JAX has no setting for that, so its evaluator is wrapped while we trace.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextlib.contextmanager
    def shared(self) -> Iterator[None]:
        self._count(1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._lock:
            self._users += change
            if self._users:
                vars(eval_trace)["process_primitive"] = self._evaluate
            else:
                del vars(eval_trace)["process_primitive"]

    @staticmethod
    def _evaluate(
        primitive: core.Primitive, arguments: Sequence[Any], parameters: dict[str, Any]
    ) -> Any:
        """Run a primitive on concrete values, outside any edition: its functions are traced."""
        evaluate = functools.partial(type(eval_trace).process_primitive, eval_trace)
        if _EDITION.value is None:  # another thread, or a step of the helper below
            return evaluate(primitive, arguments, parameters)
        with _EDITION(None):
            if primitive.name == "jit" and len((helper := parameters["jaxpr"]).eqns) <= _FEW_STEPS:
                with jax.core.eval_context():
                    return core.jaxpr_as_fun(helper)(*arguments)
            return evaluate(primitive, arguments, parameters)


_FOLDING = _ConstantFolding()


@contextlib.contextmanager
def fresh_traces() -> Iterator[None]:
    """A context in which JAX reuses no earlier trace under `jit`, `scan`, `cond` or the like.

    JAX would keep the new traces as long as their functions live, so they are cleared periodically.
    """
    edition = next(_EDITIONS)
    if edition % _EDITIONS_KEPT == 0:
        traces = getattr(partial_eval, "trace_to_jaxpr", None)
        getattr(traces, "cache_clear", jax.clear_caches)()  # the second drops compiled code too
    with _EDITION(edition), _FOLDING.shared():
        yield


def trace(
    function: Callable[[Any, Any], Any], inputs: PyTree, args: PyTree, owner: Sequence[object]
) -> Computation:
    """Trace `function(inputs, args)` with the current values of its globals and closures.

    `owner` is a tuple of the user's functions that `function` calls. They are inspected for random
    draws outside JAX, and identify its callbacks.
    """
    before = _state_of(np.random)  # a library may draw from it, under any name
    closed, outputs = _jaxpr_now(function, inputs, args)
    if any(isinstance(constant, jax.Ref) for constant in closed.consts):
        raise ValueError(
            "The function uses a jax.new_ref that was made outside it, but a search calls it on "
            "many points at once and keeps no state for it. Pass ref[...] as args= instead."
        )
    closed = jaxprs.with_own_arrays(closed)
    if mentions(owner, _RANDOM_NAMES) or _state_of(np.random) != before:
        _require_repeatable(closed, lambda: _jaxpr_now(function, inputs, args)[0], owner)
    jaxpr, numbers = _lift_numbers(closed.jaxpr)
    arrays = [unplaced(a) if isinstance(a, jax.Array) else np.asarray(a) for a in closed.consts]
    inputs = shapes_of(inputs)
    draft = Computation(Operations("", None, jaxpr, inputs, outputs), arrays, numbers, args)

    def computation(constants: PyTree, inputs: PyTree) -> list[jax.Array]:
        return jax.tree.leaves(Computation(draft.operations, *constants)(inputs))

    jitted = jax.jit(computation, keep_unused=True)
    text, hoisted = lowered_text(jitted, *shapes_of((tuple(draft[1:]), inputs)))
    text = re.sub(r'jax\.result_info = "[^"]*"', "", text)
    identity, callbacks = digest([text.encode(), hoisted, None]), None
    if calls_python(text):
        callbacks = _callbacks_of(jaxpr, text, identity, owner)
        identity = digest([identity, callbacks.digest])
    return draft._replace(operations=Operations(identity, callbacks, jaxpr, inputs, outputs))


def _callbacks_of(
    jaxpr: core.Jaxpr, text: str, identity: str, owner: Sequence[object]
) -> _Callbacks:
    """The callbacks of an earlier trace of this program if they are equivalent, or else new ones.

    Equivalent callbacks have equal code and data, which have not changed since. A callback may also
    write to an object, so they must either come from the very same user functions, or hold the
    very same mutable objects. The second rule matches a lambda that is made anew for each call.
    """
    steps = list(jaxprs.equations(jaxpr))
    functions = [each.params["callback"] for each in steps if "callback" in each.params]
    prints = any(each.primitive.name == "debug_print" for each in steps)
    if prints or len(_CALLBACK.findall(text)) > len(functions):
        functions, keyed = [owner, *functions], [owner]  # the jaxpr does not show them all
    else:
        keyed = [owner, list(mutable_parts(functions))]
    own = _Callbacks(jaxpr, functions, code_digest(functions), keyed)
    keys = [(identity, own.digest, way, *map(id, objects)) for way, objects in enumerate(keyed)]
    for known in map(_KNOWN_CALLBACKS.get, keys):
        if known is not None and code_digest(known.functions) == known.digest:
            return known
    _KNOWN_CALLBACKS.update(dict.fromkeys(keys, own))
    return own


def lowered_text(jitted: jax.stages.Wrapped, *shapes: PyTree) -> tuple[str, list[Any]]:
    """A jitted function's lowered text, and its constants if JAX hoists them out, as 0.12 does.

    Unlike a printed jaxpr, these two hold everything but a callback's Python.
    """
    traced = jitted.trace(*shapes)
    text = traced.lower().as_text()
    return text, list(jaxprs.constants(traced.jaxpr)) if "jax.const" in text else []


def _require_repeatable(
    closed: core.ClosedJaxpr, trace_again: Callable[[], core.ClosedJaxpr], owner: Sequence[object]
) -> None:
    """Refuse a function that draws random numbers outside JAX, found by tracing it again.

    A generator that is seeded in each call gives the same data each time, and is allowed.
    """
    generators = [
        np.random,
        random,
        *(g for g in reached_objects(owner) if isinstance(g, _GENERATORS)),
    ]

    def known_values(closed: core.ClosedJaxpr) -> str:
        constants = [value for value in jaxprs.constants(closed) if not is_traced(value)]
        return digest([constants, repr(list(map(_state_of, generators)))])

    if known_values(closed) != known_values(trace_again()):
        raise ValueError(
            "The function draws random numbers outside JAX, so one draw would be frozen into the "
            "whole run. Pass stochastic=True, and draw with jax.random from its key=. Draw fixed "
            "data once, outside the function."
        )


def _state_of(generator: Any) -> str | int | None:
    """A hash of a random generator's state, or None if it has no state."""
    if isinstance(generator, np.random.Generator):
        return digest(generator.bit_generator.state)
    if hasattr(generator, "get_state"):
        return digest(generator.get_state(legacy=False))
    return None if isinstance(generator, random.SystemRandom) else hash(generator.getstate())


def output_shapes(function: Callable[[Any, Any], Any], inputs: PyTree, args: PyTree) -> PyTree:
    """`jax.eval_shape`, without reusing any earlier trace."""
    return _jaxpr_now(function, inputs, args)[1]


def calls_python(program_text: str) -> bool:
    return _CALLBACK.search(program_text) is not None


def shapes_of(tree: PyTree) -> PyTree:
    """The tree with a `jax.ShapeDtypeStruct` of canonical dtype in place of each leaf."""

    def shape(leaf: object) -> jax.ShapeDtypeStruct:
        kind = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
        dtype = jax.dtypes.canonicalize_dtype(kind.dtype, allow_extended_dtype=True)
        return _cached_shape(kind.shape, dtype, weak_type=kind.weak_type)

    return jax.tree.map(shape, tree)


_cached_shape = functools.lru_cache(4096)(jax.ShapeDtypeStruct)  # a short run needs hundreds


def _jaxpr_now(
    function: Callable[[Any, Any], Any], inputs: PyTree, args: PyTree
) -> tuple[core.ClosedJaxpr, PyTree]:
    with fresh_traces():
        return jax.make_jaxpr(function, return_shape=True)(*shapes_of((inputs, args)))


def _lift_numbers(jaxpr: core.Jaxpr) -> tuple[core.Jaxpr, list[np.ndarray]]:
    """Turn a jaxpr's float literals into its last constants, so that editing one compiles nothing.

    Returns the new jaxpr, and the literals' values in one vector for each dtype.
    """
    lifted: dict[str, list[tuple[core.Var, Any]]] = {}

    def lift(atom: Any) -> Any:
        kind = atom.aval
        if not isinstance(atom, core.Literal) or kind.shape or kind.dtype not in _REAL:
            return atom
        variable = core.Var(kind)
        lifted.setdefault(kind.dtype.name, []).append((variable, atom.val))
        return variable

    equations = [
        # A known exponent makes a square or a root, which is many times faster than a power.
        each if each.primitive.name == "pow" else each.replace(invars=list(map(lift, each.invars)))
        for each in jaxpr.eqns
    ]
    variables = [variable for pairs in lifted.values() for variable, _ in pairs]
    numbers = [np.array([value for _, value in pairs], kind) for kind, pairs in lifted.items()]
    return jaxpr.replace(constvars=[*jaxpr.constvars, *variables], eqns=equations), numbers
