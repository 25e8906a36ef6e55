"""The problem: a user's functions, with their bounds and data, as one pytree."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import index_tuple, is_traced, require_known
from mogndo_jax._base.xla import with_default_promotion
from mogndo_jax._model import calls
from mogndo_jax._model.bounds import Layout, checked_bounds, flatten_bounds
from mogndo_jax._model.declaration import Declaration
from mogndo_jax._model.definition import Definition
from mogndo_jax._model.evaluation import KINDS, Evaluation
from mogndo_jax._model.space import Space
from mogndo_jax._model.thresholds import checked_thresholds
from mogndo_jax._model.variables import is_declared

TOLERANCE = 1e-4


@jax.tree_util.register_pytree_node_class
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
        args: data; if given, every function is called as `fn(x, args)`.
        vectorized: the functions take all rows (N, D) at once.
        traceable: False if the functions are ordinary Python. They then get NumPy float64.
        variables: a tree of `Real`, `Integer`, `Choice`, `Simplex` and `Permutation`, in place of
            `bounds`. Or an example of the pytree that the functions take, so bounds may be scalars.
        stochastic: the functions are noisy, and get a fresh `key=` with every call.
        name, variable_names, objective_names: labels for summaries, files and plots.
        front, pareto_set: functions that return the known optimum, for scoring only.

    Example:
        >>> problem = Problem(lambda x: (x[0], 1 - x[0] + x[1]), bounds=([0, 0], [1, 1]))
        >>> problem(jnp.array([0.25, 0.5])).tolist()
        [0.25, 1.25]
    """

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
        args: Any = None,
        vectorized: bool = False,
        traceable: bool = True,
        name: str | None = None,
        variables: Any = None,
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
        limits = constraints, equalities, cheap_constraints
        for keyword, function in zip((*KINDS[1:], "cheap_constraints"), limits, strict=True):
            if function is not None and not callable(function):
                raise ValueError(
                    f"{keyword}={function!r} must be one function that returns all the values, "
                    f"for example {keyword}=lambda x: (x[0] - 1, x[1] - x[0])."
                )
        if not is_traced(tolerance) and not (np.ndim(tolerance) == 0 and tolerance >= 0):
            raise ValueError(f"tolerance={tolerance!r} must be one number, at least 0.")
        layout: Layout | Declaration | None
        if is_declared(variables):
            layout = Declaration(variables, traceable)
            _refuse_beside(layout, bounds, integers)
            (lower, upper), integers, declared = layout.bounds, layout.integers, layout.names
            steps = layout.steps
        else:
            lower, upper, layout = flatten_bounds(bounds, variables)
            declared, steps = None, np.zeros(())
        variable_names = declared if variable_names is None else variable_names
        integers = index_tuple("integers", integers, lower.size)
        dtype = jnp.result_type(float) if traceable else np.dtype(float)
        self._lower, self._upper = checked_bounds(lower, upper, integers, dtype, declared, steps)
        self._tolerance = tolerance if is_traced(tolerance) else np.asarray(tolerance, dtype)
        self._args, objective_names = args, _labels("objective_names", objective_names)
        self._thresholds = checked_thresholds(thresholds, objective_names, dtype)
        self._definition = Definition(
            fn=fn,
            constraints=constraints,
            equalities=equalities,
            integers=integers,
            maximize=index_tuple("maximize", maximize),
            vectorized=vectorized,
            traceable=traceable,
            name=name or getattr(fn, "__name__", "problem").strip("<>"),
            variable_names=_labels("variable_names", variable_names, lower.size),
            objective_names=objective_names,
            front=front,
            pareto_set=pareto_set,
            layout=layout,
            stochastic=bool(stochastic),
            has_aux=bool(has_aux),
            cheap_constraints=cheap_constraints,
        )

    name = property(lambda self: self._definition.name)
    integers = property(lambda self: self._definition.integers)
    maximize = property(lambda self: self._definition.maximize)
    fn = property(lambda self: self._definition.fn)
    constraints = property(lambda self: self._definition.constraints)
    equalities = property(lambda self: self._definition.equalities)
    cheap_constraints = property(lambda self: self._definition.cheap_constraints)
    functions = property(lambda self: self._definition.functions)
    vectorized = property(lambda self: self._definition.vectorized)
    stochastic = property(lambda self: self._definition.stochastic)
    has_aux = property(lambda self: self._definition.has_aux)
    variable_names = property(lambda self: self._definition.variable_names)
    objective_names = property(lambda self: self._definition.objective_names)
    space = property(lambda self: Space(self._definition.layout))
    traceable = property(lambda self: self._definition.traceable)
    args = property(lambda self: self._args)
    tolerance = property(lambda self: self._tolerance)
    thresholds = property(lambda self: self._thresholds)

    @property
    def bounds(self) -> tuple[Any, Any]:
        """`(lower, upper)`, each of shape (D,)."""
        return self._lower, self._upper

    @property
    def num_variables(self) -> int:
        return self._lower.shape[-1]

    def __call__(self, x: Any, key: Any = None) -> Any:
        """The objectives (M,) of one point, or (..., M) of points (..., D)."""
        numpy = jnp if self.traceable or is_traced(x) else np
        layout = self._definition.layout
        if isinstance(layout, Declaration):
            x = x if isinstance(x, np.ndarray | jax.Array) else layout.flatten(x)
        elif layout and jax.tree.structure(x) == layout.structure and Layout.of(x) == layout:
            x = layout.flatten(x)
        x = numpy.asarray(x, dtype=float)
        f = self.evaluate(x.reshape(-1, x.shape[-1] if x.ndim else 1), key).f
        return f.reshape(*x.shape[:-1], f.shape[-1])

    def evaluate(self, x: Any, key: Any = None) -> Evaluation:
        """Objectives (N, M), constraints (N, G) and equalities (N, H) of the rows x (N, D).

        The cheap constraints are the last columns of the constraints, and spare no row here. A
        stochastic problem needs a `key`, or one for each row.
        """
        return evaluate_with_aux(self, x, key)[0]

    def unflatten(self, x: Any) -> Any:
        """Flat points (..., D) in the form that the problem's functions take."""
        layout = self._definition.layout
        return layout.unflatten(x) if layout else x

    def pareto_front(self) -> np.ndarray:
        """Points (P, M) on the true front."""
        return self._known(self._definition.front, "front")

    def pareto_set(self) -> np.ndarray:
        """Points (P, D) of the true Pareto set."""
        return self._known(self._definition.pareto_set, "pareto_set")

    def _known(self, function: Callable[[], Any] | None, keyword: str) -> np.ndarray:
        if function is None:
            raise ValueError(
                f"{self.name} has no known {keyword}: pass Problem(..., {keyword}=lambda: points)."
            )
        return np.array(function(), dtype=float)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed."""
        current = {f.name: getattr(self._definition, f.name) for f in fields(self._definition)}
        layout = current.pop("layout")
        current |= {
            "tolerance": self._tolerance,
            "args": self._args,
            "thresholds": self._thresholds,
        }
        if isinstance(layout, Declaration):
            current |= {"bounds": None, "variables": layout.variables, "integers": ()}
            if current["variable_names"] == layout.names:
                current["variable_names"] = None
        else:
            current["bounds"] = tuple(map(self.unflatten, self.bounds))
            current["variables"] = layout and self.unflatten(self._lower)
        for keyword in changes:
            require_known("keyword", keyword, current)
        return Problem(**current | changes)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Definition]:
        leaves = self._lower, self._upper, self._tolerance, self._thresholds, self._args
        return leaves, self._definition

    @classmethod
    def tree_unflatten(cls, definition: Definition, leaves: tuple[Any, ...]) -> "Problem":
        problem = object.__new__(cls)
        names = "_lower", "_upper", "_tolerance", "_thresholds", "_args", "_definition"
        vars(problem).update(zip(names, (*leaves, definition), strict=True))
        return problem

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, {self.num_variables} variables)"


def with_args(problem: Problem, args: Any) -> Problem:
    """`replace(args=args)` without any checks, for placeholders and for use inside a trace."""
    (*box, _), definition = problem.tree_flatten()
    return Problem.tree_unflatten(definition, (*box, args))


def merged_args(args: Any, changes: Any, path: str = "args") -> Any:
    """The `changes` in place of `args`. Of a dict, at any depth, only the entries named change."""
    if not (isinstance(args, dict) and isinstance(changes, dict)):
        return changes
    merged = copy.copy(args)
    for name, value in changes.items():
        require_known(f"key of {path}", name, args)
        merged[name] = merged_args(args[name], value, f"{path}[{name!r}]")
    return merged


def without_cheap_constraints(problem: Problem) -> Problem:
    leaves, definition = problem.tree_flatten()
    return Problem.tree_unflatten(replace(definition, cheap_constraints=None), leaves)


@with_default_promotion
def evaluate_with_aux(problem: Problem, x: Any, key: Any) -> tuple[Evaluation, Any]:
    """`Problem.evaluate`, and the side outputs with a first axis of N; None if there are none."""
    if np.ndim(x) != 2 or np.shape(x)[1] != problem.num_variables:
        raise ValueError(
            f"x has shape {np.shape(x)}: pass rows of {problem.num_variables} variables each."
        )
    return calls.evaluate(definition_of(problem), problem.args, x, key)


@with_default_promotion
def cheap_values(problem: Problem, x: Any) -> Any:
    """The cheap constraints (N, C) of the rows x (N, D)."""
    return calls.limits(definition_of(problem), "cheap_constraints", problem.args, x)


def definition_of(problem: Problem) -> Definition:
    return problem.tree_flatten()[1]


def _refuse_beside(declaration: Declaration, bounds: Any, integers: Any) -> None:
    if bounds is not None or index_tuple("integers", integers):
        names = ", ".join(repr(each.name) for each in declaration.columns[:5])
        raise ValueError(
            f"{'integers' if bounds is None else 'bounds'}= cannot stand beside declared variables "
            f"({names}), since each carries its own. Leave it out."
        )


def _labels(keyword: str, names: Any, count: int | None = None) -> tuple[str, ...] | None:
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
