"""The problem: a user's functions, with their bounds and data, as one pytree."""

import contextlib
import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import index_tuple, is_traced, require_known
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._base.xla import with_default_promotion
from mogndo_jax._model import calls
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.leaves import Fixed, is_key, sealed, unsealed
from mogndo_jax._model.space import Space
from mogndo_jax._model.thresholds import checked_thresholds

TOLERANCE = 1e-4
# The constructor's keywords that become static attributes of the same name.
_SETTINGS = (
    *("fn", "constraints", "equalities", "cheap_constraints", "maximize", "vectorized"),
    *("traceable", "stochastic", "has_aux", "name", "variable_names", "objective_names"),
)
_STATIC = *_SETTINGS, "known_front", "known_set", "_space"


@dataclass(frozen=True)
class _Static:
    """A problem's static pytree data. Only `values` counts when JAX compares two problems."""

    values: Fixed
    given: "_Given" = field(compare=False)


class _Given(NamedTuple):
    """Details of the user's arguments that a problem's leaves do not keep."""

    tolerance: Any  # before rounding to the problem's float type; None if it was traced
    thresholds: Any  # likewise
    lost_keys: Any = frozenset()  # the dict keys that `replace` has removed from `args`


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, init=False, repr=False, eq=False)
class Problem:
    """Objectives to minimize over a box, with optional constraints.

    Every run reads the functions as they are at that moment, with their globals and data. Only a
    change in what they compute compiles anything, and then only the functions themselves.

    Args:
        fn: maps one point to an array, tuple or list of objectives, or to an `Evaluation`.
        bounds: `(lower, upper)`, as vectors or as pytrees shaped like the variables.
        constraints: a point is feasible if every `constraints(x) <= 0` ...
        equalities: ... and every `abs(equalities(x)) <= tolerance`.
        cheap_constraints: like `constraints`, but known from the variables alone. A search never
            calls `fn` on a point that violates them, and spends no budget on one.
        has_aux: `fn` returns `(values, aux)`, where `aux` is a pytree of numbers or arrays of
            fixed shape. `Result.aux` has those of the reported points.
        integers: indices of variables that take whole values; bounds [0, 1] make one binary.
        maximize: indices of objectives to maximize. Results keep their sign.
        thresholds: the worst acceptable value of each objective, or None. A result holds only
            points that meet them all. If none does, it holds the nearest, with a warning.
        args: data; if given, every function is called as `fn(x, args)`. Its arrays and numbers are
            traced. Other leaves, such as a module's functions, stay as they are.
        vectorized: the functions take all rows (N, D) at once.
        traceable: False if the functions are ordinary Python. They then get NumPy float64.
        variables: a tree of `Real`, `Integer`, `Choice`, `Simplex` and `Permutation`, in place of
            `bounds`. Or an example of the pytree that the functions take, so bounds may be scalars.
            Of an Equinox or Flax module, the float arrays are searched.
        stochastic: the functions are noisy, and get a fresh `key=` with every call.
        name, variable_names, objective_names: labels for summaries, files and plots.
        front, pareto_set: functions that return the known optimum, for scoring only.

    Example:
        >>> problem = Problem(lambda x: (x[0], 1 - x[0] + x[1]), bounds=([0, 0], [1, 1]))
        >>> problem(jnp.array([0.25, 0.5])).tolist()
        [0.25, 1.25]
    """

    fn: Callable[..., Any]
    bounds: tuple[Any, Any]  # each (D,), rounded inward to the problem's float type
    constraints: Callable[..., Any] | None
    equalities: Callable[..., Any] | None
    cheap_constraints: Callable[..., Any] | None
    tolerance: Any
    thresholds: Any
    maximize: tuple[int, ...]
    vectorized: bool
    traceable: bool
    stochastic: bool
    has_aux: bool
    name: str
    variable_names: tuple[str, ...] | None
    objective_names: tuple[str, ...] | None
    known_front: Callable[[], Any] | None
    known_set: Callable[[], Any] | None
    _space: Space
    _given: _Given
    _args: PyTree
    _is_sealed: bool  # whether `_args` has `Fixed` around the leaves that JAX does not trace

    def __init__(
        self,
        fn: Callable[..., Any],
        bounds: Any = None,
        *,
        constraints: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        tolerance: Any = TOLERANCE,
        integers: Any = (),
        maximize: Any = (),
        args: PyTree = None,
        vectorized: bool = False,
        traceable: bool = True,
        name: str | None = None,
        variables: PyTree = None,
        variable_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        front: Callable[[], Any] | None = None,
        pareto_set: Callable[[], Any] | None = None,
        stochastic: bool = False,
        has_aux: bool = False,
        cheap_constraints: Callable[..., Any] | None = None,
        thresholds: Any = None,
    ) -> None:
        if not callable(fn):
            raise ValueError(
                f"The problem {fn!r} is not a function. Pass a function of one point, a Problem, "
                "mo.problems.get(name) or mo.from_pymoo(problem)."
            )
        constraint_functions = {
            "constraints": constraints,
            "equalities": equalities,
            "cheap_constraints": cheap_constraints,
        }
        for keyword, function in constraint_functions.items():
            if function is not None and not callable(function):
                raise ValueError(
                    f"{keyword}={function!r} must be one function that returns all the values, "
                    f"for example {keyword}=lambda x: (x[0] - 1, x[1] - x[0])."
                )
        if not is_traced(tolerance) and not (np.ndim(tolerance) == 0 and tolerance >= 0):
            raise ValueError(f"tolerance={tolerance!r} must be one number, at least 0.")
        space, bounds = Space.of(bounds, variables, integers, traceable=traceable)
        dtype = bounds[0].dtype
        variable_names = (space.names or None) if variable_names is None else variable_names
        objective_names = _labels("objective_names", objective_names)
        exact = tolerance, checked_thresholds(thresholds, objective_names, float)
        vars(self).update(
            fn=fn,
            bounds=bounds,
            constraints=constraints,
            equalities=equalities,
            cheap_constraints=cheap_constraints,
            tolerance=tolerance if is_traced(tolerance) else np.asarray(tolerance, dtype),
            thresholds=checked_thresholds(thresholds, objective_names, dtype),
            maximize=index_tuple("maximize", maximize),
            vectorized=vectorized,
            traceable=traceable,
            stochastic=bool(stochastic),
            has_aux=bool(has_aux),
            name=name or getattr(fn, "__name__", "problem").strip("<>"),
            variable_names=_labels("variable_names", variable_names, space.size),
            objective_names=objective_names,
            known_front=front,
            known_set=pareto_set,
            _space=space,
            _given=_Given(*(None if is_traced(value) else value for value in exact)),
            _args=args,
            _is_sealed=False,
        )

    @property
    def space(self) -> Space:
        return self._space.within(self.bounds)

    @property
    def integers(self) -> tuple[int, ...]:
        return self._space.integers

    @property
    def num_variables(self) -> int:
        return self._space.size

    @property
    def args(self) -> PyTree:
        return unsealed(self._args) if self._is_sealed else self._args

    @property
    def functions(self) -> tuple[Any, ...]:
        """The user's functions that an evaluation may run, including callable leaves of modules."""
        cheap = () if self.cheap_constraints is None else (self.cheap_constraints,)
        leaves = self._space.constants + (jax.tree.leaves(self.args) if self.traceable else [])
        return self.fn, self.constraints, self.equalities, *cheap, *filter(callable, leaves)

    def __call__(self, x: Any, key: Any = None) -> Any:
        """The objectives (M,) of one point, or (..., M) of points (..., D)."""
        numpy = jnp if self.traceable or is_traced(x) else np
        x = numpy.asarray(self._space.flatten(x), dtype=float)
        f = self.evaluate(x.reshape(-1, x.shape[-1] if x.ndim else 1), key).f
        return f.reshape(*x.shape[:-1], f.shape[-1])

    def evaluate(self, x: Any, key: Any = None) -> Evaluation:
        """Objectives (N, M), constraints (N, G) and equalities (N, H) of the rows x (N, D).

        The cheap constraints are the last columns of the constraints, and every row is evaluated
        even if it violates them. A stochastic problem needs a `key`, or one for each row.
        """
        return evaluate_with_aux(self, x, key)[0]

    def unflatten(self, x: Any) -> PyTree:
        """Flat points (..., D) in the form that the problem's functions take."""
        return self._space.unflatten(x)

    def pareto_front(self) -> np.ndarray:
        """Points (P, M) on the true front."""
        return self._known(self.known_front, "front")

    def pareto_set(self) -> np.ndarray:
        """Points (P, D) of the true Pareto set."""
        return self._known(self.known_set, "pareto_set")

    def _known(self, function: Callable[[], Any] | None, keyword: str) -> np.ndarray:
        if function is None:
            raise ValueError(
                f"{self.name} has no known {keyword}: pass Problem(..., {keyword}=lambda: points)."
            )
        return np.array(function(), dtype=float)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed. `args` is replaced whole."""
        space, given = self.space, self._given
        current: dict[str, Any] = {name: getattr(self, name) for name in _SETTINGS} | {
            "bounds": None if space.declared else exact_bounds(self),
            "variables": space.form,
            "integers": () if space.declared else space.integers,
            "tolerance": _exact(self.tolerance, given.tolerance),
            "thresholds": _exact(self.thresholds, given.thresholds),
            "args": self.args,
            "front": self.known_front,
            "pareto_set": self.known_set,
        }
        if self.variable_names == space.names:
            current["variable_names"] = None
        for keyword in changes:
            require_known("keyword", keyword, current)
        problem = Problem(**current | changes)
        lost = given.lost_keys | _lost_keys(current["args"], problem.args)
        return _amended(problem, _given=vars(problem)["_given"]._replace(lost_keys=lost))

    def tree_flatten(self) -> tuple[tuple[Any, ...], _Static]:
        args = self._args if self._is_sealed or not self.traceable else sealed(self._args)
        static = _Static(Fixed(tuple(getattr(self, name) for name in _STATIC)), self._given)
        return (*self.bounds, self.tolerance, self.thresholds, args), static

    @classmethod
    def tree_unflatten(cls, static: _Static, leaves: tuple[Any, ...]) -> "Problem":
        problem = object.__new__(cls)  # JAX passes placeholders, which must not be checked
        lower, upper, tolerance, thresholds, args = leaves
        fields = vars(problem)
        fields.update(zip(_STATIC, static.values.value, strict=True), _given=static.given)
        fields.update(bounds=(lower, upper), tolerance=tolerance, thresholds=thresholds)
        fields.update(_args=args, _is_sealed=problem.traceable)
        return problem

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, {self.num_variables} variables)"


def with_args(problem: Problem, args: PyTree) -> Problem:
    """`replace(args=args)` without any checks, for placeholders and for use inside a trace."""
    return _amended(problem, _args=args, _is_sealed=False)


def data_of(problem: Problem) -> list[Any]:
    """The leaves of `args` that JAX traces, with each PRNG key replaced by its raw data.

    A `Computation` takes only these leaves as its `args`.
    """
    leaves = jax.tree.leaves(problem.tree_flatten()[0][-1])
    return [jax.random.key_data(leaf) if is_key(leaf) else leaf for leaf in leaves]


def with_data(problem: Problem, data: list[Any]) -> Problem:
    """The inverse of `data_of`."""
    own, structure = jax.tree.flatten(problem.tree_flatten()[0][-1])
    leaves = [
        jax.random.wrap_key_data(new, impl=jax.random.key_impl(old)) if is_key(old) else new
        for old, new in zip(own, data, strict=True)
    ]
    return with_args(problem, unsealed(jax.tree.unflatten(structure, leaves)))


def exact_bounds(problem: Problem) -> tuple[Any, Any]:
    """The bounds as the user gave them, in float64 unless they are traced."""
    space = problem.space
    return problem.bounds if is_traced(problem.bounds) else (space.lower, space.upper)


def merged_args(args: PyTree, changes: PyTree, path: str = "args") -> PyTree:
    """`args` updated with `changes`. Dicts are merged at any depth; other values are replaced."""
    if not (isinstance(args, dict) and isinstance(changes, dict)):
        return changes
    merged = copy.copy(args)
    for name, value in changes.items():
        require_known(f"key of {path}", name, args)
        merged[name] = merged_args(args[name], value, f"{path}[{name!r}]")
    return merged


def without_cheap_constraints(problem: Problem) -> Problem:
    return _amended(problem, cheap_constraints=None)


@with_default_promotion
def evaluate_with_aux(problem: Problem, x: AnyArray, key: Any) -> tuple[Evaluation, PyTree]:
    """`Problem.evaluate`, and the side outputs with a first axis of N; None if there are none."""
    if np.ndim(x) != 2 or np.shape(x)[1] != problem.num_variables:
        raise ValueError(
            f"x has shape {np.shape(x)}: pass rows of {problem.num_variables} variables each."
        )
    with explaining_lost_keys(problem):
        return calls.evaluate(problem, x, key)


@with_default_promotion
def cheap_values(problem: Problem, x: AnyArray) -> Any:
    """The cheap constraints (N, C) of the rows x (N, D)."""
    return constraint_values(problem, "cheap_constraints", x)


def constraint_values(problem: Problem, keyword: str, x: AnyArray, key: Any = None) -> Any:
    """The values (N, C) of the one function that `keyword` names, such as "constraints"."""
    with explaining_lost_keys(problem):
        return calls.constraint_values(problem, keyword, x, key)


def _amended(problem: Problem, **fields: object) -> Problem:
    """A copy with these attributes changed, without any checks."""
    amended = object.__new__(Problem)
    vars(amended).update(vars(problem), **fields)
    return amended


def _exact(leaf: Any, given: Any) -> Any:
    """The unrounded `given` value if the leaf is still its rounded form, or else the leaf."""
    if given is None or leaf is None or is_traced(leaf):
        return leaf
    rounded = np.asarray(given, np.asarray(leaf).dtype)
    return given if np.array_equal(rounded, leaf) else leaf


def _lost_keys(old: object, new: object) -> frozenset[Any]:
    """The keys of a dict, at any depth, that the `new` one lacks."""
    if old is new or not (isinstance(old, dict) and isinstance(new, dict)):
        return frozenset()
    inner = (_lost_keys(old[key], new[key]) for key in old.keys() & new.keys())
    return frozenset(old.keys() - new.keys()).union(*inner)


@contextlib.contextmanager
def explaining_lost_keys(problem: Problem) -> Iterator[None]:
    """Explain a KeyError for an entry of `args` that `Problem.replace` has removed."""
    try:
        yield
    except KeyError as error:
        lost = [key for key in vars(problem)["_given"].lost_keys if error.args == (key,)]
        if not lost:
            raise
        raise KeyError(
            f"{problem.name} finds no {lost[0]!r} in args, since a new args= has replaced the "
            "earlier one whole. To change only some entries, pass args=problem.args | changes."
        ) from error


def _labels(keyword: str, names: Any, count: int | None = None) -> tuple[str, ...] | None:
    """The names as a tuple of distinct strings, of which there must be `count` if it is given."""
    if names is None:
        return None
    labels = tuple(map(str, names))
    if (
        isinstance(names, str)
        or len(set(labels)) != len(labels)
        or count not in (None, len(labels))
    ):
        raise ValueError(f"{keyword}={names!r} must list {count or 'the'} names, all different.")
    return labels
