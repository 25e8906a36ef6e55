"""Check what `Optimizer.tell` is given, and add the constraints that its problem can compute."""

import contextlib
import functools
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.devices import on_host
from mogndo_jax._base.types import PyTree
from mogndo_jax._model import side_outputs
from mogndo_jax._model.admission import are_met, lacks_constraints
from mogndo_jax._model.evaluation import KINDS, Evaluation, OutputShapes, as_tables
from mogndo_jax._model.inspection import evaluation_shapes
from mogndo_jax._model.problem import Problem, constraint_values


class Constraints:
    """The constraints and equalities of a `Problem` whose function the user calls."""

    def __init__(self, problem: Problem, original: Problem) -> None:
        """`original` still has the user's function, and says whether JAX may trace it."""
        self._problem, self._original = problem, original
        self.exist = any(getattr(self._problem, kind) for kind in KINDS[1:])

    def completed(
        self, told: Evaluation, x: np.ndarray, keys: np.ndarray | None, earlier: OutputShapes | None
    ) -> Evaluation:
        """The `told` values, with the columns of `constraints=` and `equalities=` appended.

        Nothing is appended if the user has evidently told those columns too. That requires more
        columns than the function itself is known to return, and one of three signs: they already
        fill the `earlier` shapes; or, without such shapes, the function can be traced, or computing
        the columns fails. In an unclear case, a column may therefore appear twice.
        """
        parts, valid = list(told), np.flatnonzero(np.isfinite(told.f).any(axis=1))
        if not len(valid):
            return told
        if lacks_constraints(told, returned := self._function_shapes or OutputShapes(2, 0, 0)):
            raise ValueError(
                f"{self._problem.name} returns {returned[1]} constraints and {returned[2]} "
                "equalities. Nothing was taken: pass them too, as in "
                "tell(problem.evaluate(x), x=x)."
            )

        for kind in (1, 2):  # g and h
            given = told[kind].shape[1]
            has_more = given > returned[kind]
            is_whole = has_more and (
                given >= earlier[kind] if earlier else self._function_shapes is not None
            )
            if not getattr(self._problem, KINDS[kind]) or is_whole:
                continue
            try:
                own = self._computed(KINDS[kind], x[valid], None if keys is None else keys[valid])
            except Exception:
                if has_more and not earlier:  # see `can_be_computed`
                    continue
                raise
            table = np.full((len(x), own.shape[1]), np.nan)
            table[valid] = own
            parts[kind] = np.hstack([told[kind], table])
        return Evaluation(*parts)

    def hold(self, x: np.ndarray) -> np.ndarray:
        """A mask (K,) of the designs x that meet `constraints=` and `equalities=`.

        All designs of a stochastic problem pass, since one draw would prove nothing.
        """
        kinds = [kind for kind in KINDS[1:] if getattr(self._problem, kind)]
        if not len(x) or self._problem.stochastic:
            return np.ones(len(x), bool)
        g, h = (self._computed(k, x, keys=None) if k in kinds else x[:, :0] for k in KINDS[1:])
        return are_met(Evaluation(x[:, :0], g, h), self._problem)

    def can_be_computed(self, x: np.ndarray) -> bool:
        """Whether the constraints can be called here. They may need what only a laboratory has."""
        try:
            self.hold(x)
        except Exception:
            return False
        return True

    def _computed(self, kind: str, x: np.ndarray, keys: np.ndarray | None) -> np.ndarray:
        try:
            with on_host():
                return np.asarray(constraint_values(self._problem, kind, x, keys))
        except Exception as error:
            error.add_note(
                f"Optimizer called the problem's {kind}. Mend them, or tell their values."
            )
            raise

    @functools.cached_property
    def _function_shapes(self) -> OutputShapes | None:
        """The shapes of what the function itself returns, if JAX can trace it."""
        with contextlib.suppress(Exception):  # an `Optimizer` does not require `traceable=False`
            if self._original.traceable:
                alone = dict.fromkeys(("constraints", "equalities", "cheap_constraints"))
                return evaluation_shapes(self._original.replace(**alone))
        return None


def values_of(f: Any, g: Any, h: Any, rows: int) -> Evaluation:
    """The arguments of `tell` or `add` as an `Evaluation` of tables with that many `rows`."""
    given = f if g is None and h is None else Evaluation(f, g, h)
    if isinstance(f, Evaluation) and given is not f:
        raise ValueError("f is an Evaluation, so put g and h into it too.")
    return as_tables([given] if rows == 1 and is_one_point(f) else given, rows, np)


def is_one_point(values: Any) -> bool:
    """Whether `values` holds the objectives of one point, and not a table."""
    f = values.f if isinstance(values, Evaluation) else values
    parts = f if np.iterable(f) else [f]
    return all(not isinstance(part, list | tuple) and np.ndim(part) == 0 for part in parts)


def side_outputs_of(aux: PyTree, rows: int, form: PyTree, *, is_flat: bool) -> PyTree:
    """The told side outputs, checked, as a pytree of arrays with that many `rows`.

    As for the values, a list holds rows. `is_flat` says that one point was told without an axis for
    rows. `aux` may have more or fewer entries than the `form` so far, but must share at least one.
    """
    if aux is None or not (is_flat or isinstance(aux, list)):
        aux = side_outputs.checked(_with_arrays(aux), rows)
    else:
        each = [side_outputs.checked(row, rows=None) for row in ([aux] if is_flat else aux)]
        aux = side_outputs.checked(side_outputs.stacked_trees(each), rows)
        for row in each:
            _require_fitting(side_outputs.form_of(aux), jax.tree.map(lambda leaf: leaf[None], row))
    _require_fitting(form, aux)
    return aux


def _require_fitting(form: PyTree, aux: PyTree) -> None:
    old, new = map(side_outputs.leaves_by_name, (form, aux))
    is_disjoint = old and new and old.keys().isdisjoint(new)
    if misfit := side_outputs.misfit(form, aux) or (is_disjoint and f"aux has no entry of {form}"):
        raise ValueError(f"{misfit}. Nothing was taken: pass the same form each time.")


def _with_arrays(aux: PyTree) -> PyTree:
    """Turn each list inside `aux` into an array, since it is a column and not a subtree."""
    return jax.tree.map(np.asarray, aux, is_leaf=lambda part: isinstance(part, list))
