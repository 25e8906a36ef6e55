"""What varies between the runs of a batch: keys, rows of `args`, and an algorithm's parameters."""

import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._api.problems import require_arrays
from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.random import key_words
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._engine.batch import Batch
from mogndo_jax._engine.hardware import require_room_for_results
from mogndo_jax._engine.job import Job
from mogndo_jax._model.leaves import is_array, is_module
from mogndo_jax._model.problem import Problem, merged_args
from mogndo_jax._model.result import Result, Status, Stop

_EXAMPLES = "batch_args=np.array([1.0, 2.0]) or batch_args={'load': np.array([1.0, 2.0])}"


def stacked_keys(keys: Any) -> Any:
    """Stack a sequence of keys or seeds as words (R, 2). Any other form is returned as it is."""
    if isinstance(keys, np.ndarray) and keys.shape == (4,):
        keys = list(keys)  # four NumPy integers are seeds, but four JAX words are one `rbg` key
    if isinstance(keys, list | tuple | range) and not is_traced(keys):
        if isinstance(keys, range) and len(keys):
            return key_words(np.arange(keys.start, keys.stop, keys.step))
        return np.array([key_words(key) for key in keys], np.uint32).reshape(-1, 2)
    return keys


def has_varying_rows(batch_args: PyTree) -> bool:
    """Whether the rows of `batch_args` differ. Traced rows are assumed to."""
    with jax.ensure_compile_time_eval():
        leaves = _stacked_leaves(batch_args)
        return is_traced(leaves) or not all((leaf == leaf[:1]).all() for leaf in leaves)


def with_first_row(problem: Problem, batch_args: PyTree) -> Problem:
    """The problem with the first row of `batch_args` in its `args`, to be traced for all runs."""
    _require_rows(batch_args)
    if problem.traceable:
        require_arrays(batch_args, "batch_args")
    first = _map_stacked(lambda leaf: _as_array(leaf)[0], batch_args)
    return problem.replace(args=merged_args(problem.args, first))


def _is_stacked(leaf: Any) -> bool:
    """Whether a leaf of `batch_args` has a row for each run. Any other is common to all runs."""
    is_table = is_array(leaf) or hasattr(type(leaf), "__array__") or isinstance(leaf, range)
    return is_table and np.ndim(leaf) > 0


def _map_stacked(function: Callable[[Any], Any], batch_args: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: function(leaf) if _is_stacked(leaf) else leaf, batch_args)


def _stacked_leaves(batch_args: PyTree) -> list[AnyArray]:
    return [_as_array(leaf) for leaf in jax.tree.leaves(batch_args) if _is_stacked(leaf)]


def _as_array(leaf: Any) -> AnyArray:
    return leaf if is_array(leaf) else np.asarray(leaf)


def _require_rows(batch_args: PyTree) -> None:
    """Refuse `batch_args` without arrays that have rows, or with a list of plain numbers.

    Such a list was probably meant as rows, but would be taken for data that all runs share.
    """
    if not (stacked := _stacked_leaves(batch_args)) or not all(map(len, stacked)):
        raise ValueError(
            f"batch_args must hold arrays with one row for each run, as in {_EXAMPLES}."
        )
    parts = jax.tree.leaves_with_path(
        batch_args, lambda node: type(node) is list or is_module(node)
    )
    for path, part in parts:
        leaves = jax.tree.leaves(part)
        is_plain = not any(_is_stacked(leaf) or callable(leaf) for leaf in leaves)
        if type(part) is list and leaves and is_plain:
            raise ValueError(
                f"batch_args{jax.tree_util.keystr(path)} is a list, but must be an array with one "
                "row for each run. Wrap it in np.array or, if all runs share it, put it in args."
            )


def make_batch(
    job: Job, batch_args: PyTree = None, *, grid: bool = False, history: int = 0
) -> Batch:
    """Mark what varies from run to run, and check that the lengths agree."""
    numpy: ModuleType = jnp if is_traced(job.key) else np
    keys = numpy.asarray(job.key)
    swept = [leaf for leaf in jax.tree.leaves(job.algorithm) if np.ndim(leaf)]
    if keys.ndim > 2 or any(np.ndim(leaf) > 1 for leaf in swept):
        raise ValueError("Keys and swept parameters must have one axis: flatten them.")
    lengths = {len(leaf) for leaf in swept + _stacked_leaves(batch_args)}
    if grid:
        keys, count = keys.reshape(-1, 2), _grid_rows(lengths, keys.size // 2)
        require_room_for_results(job, count * len(keys), history)
        keys, rows = numpy.tile(keys, (count, 1)), np.arange(count).repeat(len(keys))
    else:
        count = _paired_runs(lengths | ({len(keys)} if keys.ndim == 2 else set()))
        require_room_for_results(job, count, history)
        keys, rows = numpy.broadcast_to(keys, (count, 2)), None
    # The leaves that vary are found by putting one marker object in place of each stacked array.
    marked, mark = job, np.zeros(())
    if batch_args is not None:
        args = job.problem.args
        marked = job.with_args(merged_args(args, _map_stacked(lambda _: mark, batch_args)))
        job = job.with_args(merged_args(args, _map_stacked(_as_array, batch_args)))
    varies = jax.tree.map(lambda leaf: leaf is mark, marked)._replace(key=True)
    varies = varies.with_rates_of(jax.tree.map(lambda leaf: np.ndim(leaf) > 0, job.algorithm))
    return Batch(job._replace(key=keys), tuple(jax.tree.leaves(varies)), rows)


def _paired_runs(lengths: set[int]) -> int:
    """The number of runs, if run i takes entry i of everything that varies."""
    if len(lengths) != 1 or lengths == {0}:
        found = f"lengths {sorted(lengths)}" if lengths else "one key and nothing to sweep"
        raise ValueError(
            f"run_batch got {found}. Pass one key for each run, such as range(30), and as many "
            "entries in batch_args and in each swept parameter. To run every key with every "
            "entry, pass grid=True."
        )
    return min(lengths)


def _grid_rows(lengths: set[int], keys: int) -> int:
    """The number of rows of a grid, each of which is run with every key."""
    if len(lengths) != 1 or lengths == {0} or not keys:
        found = f"rows of lengths {sorted(lengths)}" if lengths else "nothing to sweep"
        raise ValueError(
            f"grid=True got {keys} keys and {found}. Pass at least one key, and batch_args or "
            "swept parameters that all have one length."
        )
    return min(lengths)


def as_grid(runs: Result, keys: int) -> Result:
    """Reshape a batch to the axes (rows, keys). Empty runs fill a row that Ctrl-C cut short."""
    if missing := -len(runs) % keys:
        blank, on_device = _never_begun(jax.device_get(runs[0])), isinstance(runs.x, jax.Array)
        runs = jax.tree.map(lambda a, b: np.concatenate([a, [b] * missing]), runs, blank)
        runs = jax.device_put(runs) if on_device else runs
    return jax.tree.map(lambda a: a.reshape(len(a) // keys, keys, *a.shape[1:]), runs)


def _never_begun(template: Result) -> Result:
    """The result of a run that Ctrl-C has prevented, with the shapes of the `template`."""
    zero = jax.tree.map(np.zeros_like, template)
    return dataclasses.replace(
        zero,
        x=template.x,
        thresholds=template.thresholds,
        f=zero.f + np.inf,
        violation=zero.violation + np.inf,
        status=np.int32(Status.FAILED),
        stop=np.int32(Stop.INTERRUPTED),
    )
