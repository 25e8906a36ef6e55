"""What a study consists of, checked before any work."""

import dataclasses
import inspect
import itertools
import math
import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._api.arguments import count_snapshots
from mogndo_jax._base.checks import require_known, whole_number
from mogndo_jax._model.problem import Problem, merged_args, with_args
from mogndo_jax._tables import text
from mogndo_jax._user_files import find_algorithm, find_problem, split_reference
from mogndo_jax.algorithms import DEFAULT, Algorithm, configure

_MAX_RUNS = 10_000_000
_MAX_ENTRIES = 100_000


class Contender(NamedTuple):
    """One algorithm at one point of its parameter grid."""

    algorithm: Algorithm
    gradient: bool
    parameters: dict[str, Any]
    given: Any  # the algorithm as the plan has it: a name, a class or an object

    def for_problem(self, problem: Problem, budget: int) -> "Contender":
        """This contender with the population that `run` would choose for the problem and budget."""
        options = {name: value for name, value in self.parameters.items() if name != "gradient"}
        if self.given is self.algorithm:
            return self
        return self._replace(algorithm=configure(self.given, budget, problem, **options))


class Source(NamedTuple):
    """One problem of a plan, or the reference from which to load it.

    `options` are keywords of `Problem`, and `args` is this problem's row of any `batch_args`.
    """

    problem: Problem | str
    options: dict[str, Any]
    args: Any = None
    is_labelled: bool = True  # if False, the label begins with the reference "file.py:name"

    def relabelled(self, label: str, problem: Problem) -> str:
        """The label, with a file's reference replaced by the problem's own name if it has one."""
        function = getattr(problem.fn, "__name__", "problem").strip("<>")
        variable = str(self.problem).rpartition(":")[2]
        if self.is_labelled or problem.name in (function, variable, "problem"):
            return label
        return problem.name + label.removeprefix(str(self.problem))

    def load(self, folder: Path, loaded: dict[int, Problem]) -> Problem:
        """Load the problem, and give it this row's `args`.

        The rows of one `batch_args` share their `options` dict, so the cache `loaded` is keyed by
        its id, and they load the problem only once.
        """
        if id(self.options) not in loaded:
            loaded[id(self.options)] = (
                find_problem(self.problem, folder, **self.options)
                if isinstance(self.problem, str)
                else self.problem.replace(**self.options)
                if self.options
                else self.problem
            )
        problem, args = loaded[id(self.options)], self.args
        if args is None:
            return problem
        return with_args(problem, merged_args(problem.args, args, f"{problem.name}'s args"))


@dataclass(frozen=True)
class Plan:
    """What a study runs: every problem with every algorithm, parameter and seed.

    Attributes:
        problems: names, `Problem`s, "file.py:name", or dicts of a `name` with sizes or keywords.
            A dict's `batch_args` make a problem of each row, as they make a run in `run_batch`.
        algorithms: names, configurations, "file.py:name", or dicts of a `name` with parameters and
            `gradient`. A list of values for a parameter or size makes a grid. Any dict may have a
            `label`.
        seeds: a list of seeds, or how many to take from 0 on.
        history: snapshots of each run, for convergence curves.
        seeds_per_cell: how many runs are made and stored together.
        folder: where the problems' files are; a plan file's own folder by default.

    Example:
        >>> plan = mo.study.Plan(["zdt1", "uf1"], ["mogndo-plus", "nsga2"], seeds=30)
    """

    problems: Sequence[Any]
    algorithms: Sequence[Any] = (DEFAULT,)
    seeds: int | Sequence[int] = 30
    evaluations: int = 100_000
    history: int = 10
    seeds_per_cell: int = 30
    folder: str | os.PathLike = "."

    def __post_init__(self) -> None:
        vars(self).update(
            evaluations=whole_number("evaluations", self.evaluations, minimum=1, maximum=2**31 - 2),
            history=count_snapshots(self.history),
            seeds_per_cell=whole_number("seeds_per_cell", self.seeds_per_cell, minimum=1),
        )
        contenders = contenders_of(self)
        runs = len(sources_of(self)) * len(contenders) * len(seeds_of(self))
        if runs > _MAX_RUNS:
            raise ValueError(f"The plan has {runs:,} runs, above {_MAX_RUNS:,}: split it.")
        for label, contender in contenders.items():
            if contender.algorithm.population_size > self.evaluations:
                raise ValueError(
                    f"evaluations={self.evaluations} is less than one generation of {label}: raise "
                    "it."
                )

    @classmethod
    def from_file(cls, path: str | os.PathLike) -> "Plan":
        """Read a TOML file whose keys are this class's attributes."""
        content = re.sub(r"\r+\n?", "\n", text.decode(text.read_bytes(path, megabytes=1), path))
        try:
            table = tomllib.loads(content)
            for key in table:
                require_known("key", key, [field.name for field in dataclasses.fields(cls)])
            folder = Path(path).parent / str(table.pop("folder", "."))
            return cls(**{"problems": [], **table}, folder=folder)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


def seeds_of(plan: Plan) -> list[int]:
    if not isinstance(plan.seeds, list | tuple | range):
        return list(range(whole_number("seeds", plan.seeds, minimum=1, maximum=_MAX_ENTRIES)))
    if not 0 < len(plan.seeds) <= _MAX_ENTRIES or len(set(map(str, plan.seeds))) < len(plan.seeds):
        raise ValueError(f"seeds must list from 1 to {_MAX_ENTRIES:,} seeds, all different.")
    return [whole_number("seed", seed, minimum=0, maximum=2**63 - 1) for seed in plan.seeds]


def sources_of(plan: Plan) -> dict[str, Source]:
    """The plan's problems by label, with grids of sizes and `batch_args` expanded."""
    sources: dict[str, Source] = {}
    for entry in _entries("problems", plan.problems):
        if isinstance(entry, Problem):
            _add(sources, entry.name, Source(entry, options={}))
            continue
        name, label, options = _unpack("problems", entry)
        if isinstance(name, Problem) or split_reference(name, Path(plan.folder)):
            rows = _rows(options.pop("batch_args")) if "batch_args" in options else {"": None}
            for key in options:
                require_known(f"key of {name}", key, inspect.signature(Problem).parameters)
            for row, args in rows.items():
                title = f"{label or getattr(name, 'name', name)} {row}".removesuffix(" ")
                is_labelled = bool(label) or isinstance(name, Problem)
                _add(sources, title, Source(name, options, args, is_labelled=is_labelled))
            continue
        for sizes in _grid(options, whole=("stress_limits", "thresholds")):
            shown = _varied(sizes, options) if label else sizes
            _add(
                sources,
                _label(label or name.lower(), shown),
                Source(find_problem(name, **sizes), options={}),
            )
    return sources


def contenders_of(plan: Plan) -> dict[str, Contender]:
    """The plan's algorithms by label, with grids of parameters expanded."""
    contenders: dict[str, Contender] = {}
    for entry in _entries("algorithms", plan.algorithms):
        if isinstance(entry, Algorithm):
            usual = vars(type(entry)())
            changed = {k: v for k, v in vars(entry).items() if repr(v) != repr(usual[k])}
            if any(hasattr(value, "shape") for value in changed.values()):
                raise ValueError(f"{entry} holds arrays: for a grid, pass a dict with lists.")
            _add(
                contenders,
                _label(entry.name, changed),
                Contender(entry, gradient=False, parameters=changed, given=entry),
            )
            continue
        name, label, options = _unpack("algorithms", entry)
        found = find_algorithm(name, Path(plan.folder))
        for parameters in _grid(options):
            own = dict(parameters)
            gradient = own.pop("gradient", False)
            if not isinstance(gradient, bool):
                raise ValueError(f"gradient={gradient!r} must be true or false in a plan.")
            shown = _varied(parameters, options) if label else parameters
            contender = Contender(
                configure(found, plan.evaluations, **own), gradient, parameters, found
            )
            title = label or (name.lower() if found is name else name)
            _add(contenders, _label(title, shown), contender)
    return contenders


def _entries(key: str, value: object) -> Sequence[Any]:
    entries = value if isinstance(value, list | tuple) else [value]
    if not entries:
        example = "zdt1" if key == "problems" else DEFAULT
        raise ValueError(f'{key} is empty: list at least one, as in {key} = ["{example}"].')
    return entries


def _unpack(key: str, entry: object) -> tuple[Any, str | None, dict[str, Any]]:
    """Split an entry of the plan's list `key` into its name, its label and its other options."""
    options = dict(entry) if isinstance(entry, dict) else {"name": entry}
    name, label = options.pop("name", None), options.pop("label", None)
    if not isinstance(name, str | Problem if key == "problems" else str) or not isinstance(
        label, str | None
    ):
        raise ValueError(f'{entry!r} in {key} must be a name, or a table such as {{name = "..."}}.')
    return name, label, options


def _rows(batch_args: Any) -> dict[str, Any]:
    """Each row of a sweep over `args`, under its label."""
    columns = batch_args if isinstance(batch_args, dict) else {"args": batch_args}
    try:
        arrays = {name: np.asarray(column) for name, column in columns.items()}
        (length,) = {len(array) for array in arrays.values()}
        if not 0 < length <= _MAX_ENTRIES or any(
            a.dtype.kind not in "biuf" for a in arrays.values()
        ):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            f"batch_args must be a list of 1 to {_MAX_ENTRIES:,} numbers or rows, or a table of "
            "such lists of one length, as in batch_args = { load = [1.0, 2.0] }."
        ) from None
    rows: dict[str, Any] = {}
    for index in range(length):
        row = {name: array[index] for name, array in arrays.items()}
        shown = {name: v.item() if v.ndim == 0 else f"#{index}" for name, v in row.items()}
        _add(rows, _label("", shown).strip(), row if columns is batch_args else row["args"])
    return rows


def _grid(options: dict[str, Any], whole: Sequence[str] = ()) -> list[dict[str, Any]]:
    """All combinations of the options that are lists. The lists named in `whole` are one value."""
    axes = [
        v if isinstance(v, list | tuple) and k not in whole else [v] for k, v in options.items()
    ]
    if not 0 < math.prod(map(len, axes)) <= _MAX_ENTRIES:
        raise ValueError(
            f"The grid over {', '.join(options)} must have 1 to {_MAX_ENTRIES:,} points."
        )
    if any(
        isinstance(v, list | dict)
        for k, a in zip(options, axes, strict=True)
        if k not in whole
        for v in a
    ):
        raise ValueError(
            f"{options!r} has a nested list or table: give single values, or lists of them."
        )
    return [dict(zip(options, values, strict=True)) for values in itertools.product(*axes)]


def _varied(point: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """The entries of a grid's point that came from a list in `options`."""
    return {key: value for key, value in point.items() if value != options[key]}


def _label(name: str, parameters: dict[str, Any]) -> str:
    return " ".join([name, *(f"{key}={value}" for key, value in parameters.items())])


def _add(table: dict[str, Any], label: str, entry: Any) -> None:
    if label in table:
        raise ValueError(f"The plan has {label!r} twice: remove one, or give it a label or name.")
    table[label] = entry
