"""Store a search, and take it up again."""

import os
import warnings
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np

from mogndo_jax._base.hashing import digest
from mogndo_jax._engine import identity, loop
from mogndo_jax._engine.search import Search
from mogndo_jax._model.admission import are_allowed
from mogndo_jax._model.result import History
from mogndo_jax._storage import container, migrations
from mogndo_jax._storage.state_names import named_leaves

_THRESHOLDS, _GOAL = "state.space.thresholds", ".goal."
_FROM_THE_JOB = "state.space.", "state.planned"  # these leaves follow from the call that resumes


class StoredQueue(Protocol):
    """What is stored beside a search whose points are evaluated outside JAX."""

    def dump(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]: ...

    def load(self, header: dict[str, Any] | None, arrays: dict[str, np.ndarray]) -> None: ...

    def start_again(self) -> None: ...


class Checkpoint:
    """One search's file. It describes the job as that was when the search began."""

    def __init__(
        self, path: str | os.PathLike, search: Search, history: int, queue: StoredQueue | None
    ) -> None:
        self._search, self._queue, job = search, queue, search.job
        # A simulator may change the working folder, and the log belongs beside a link's target.
        self.path = Path(os.path.realpath(path))
        self.is_old = False  # whether the file is of version 1
        # What `resume` has found. Such values are not to be believed before they are checked.
        self.has_other_computation = self.has_edited_python = self.may_have_other_python = False
        self._warned = False
        self._settings = {
            **identity.describe_problem(job.problem),
            **identity.describe_algorithm(job.algorithm),
            "key": np.asarray(job.key).tolist(),
            "evaluations": job.evaluations,
            "initial": digest(job.warm),
            "history": history,
        }
        self._names = identity.describe_names(job.problem)
        self._code = identity.describe_code(job.problem)
        if job.traits.uses_gradients:
            self._settings["rule"], self._code["rule"] = "Descent", job.traits.gradient_rule
        self._code["algorithm"] = identity.algorithm_code(job.algorithm)

    def save(self) -> None:
        search = self._search
        arrays = jax.device_get(named_leaves(search.state())) if search.widths else {}
        if search.snapshots:
            columns = zip(History._fields, zip(*search.snapshots, strict=True), strict=True)
            arrays |= {f"history.{name}": np.stack(values) for name, values in columns}
        if search.stall_front:
            arrays |= dict(zip(("stall.f", "stall.violation"), search.stall_front, strict=True))
        header: dict[str, Any] = {"settings": self._settings, "tools": identity.TOOLS}
        header |= {"widths": search.widths, "errors": search.errors, "names": self._names}
        if self._queue:
            header["queue"], own = self._queue.dump()
            arrays |= own
        container.write(self.path, "checkpoint", header | self._code, arrays)

    def try_to_save(self) -> bool:
        """A full disk must not cost the run."""
        try:
            self.save()
        except OSError as error:
            if not self._warned:
                message = f"{self.path} cannot be written ({error}). The run goes on without it."
                warnings.warn(message, stacklevel=2)
            self._warned = True
            return False
        return True

    def stamp(self) -> Any:
        """It changes whenever the file does."""
        return self.path.exists() and container.checksums(self.path)

    def resume(self) -> None:
        """Load the file into the new search, if it exists. Another run's file is refused."""
        search = self._search
        if not self.path.exists():
            return
        header, arrays = container.read(self.path, "checkpoint")
        header, arrays = migrations.rename_queue(header, arrays)
        self.refuse(self._differences(header))
        changed = {part for part, code in self._code.items() if header.get(part) != code}
        self.has_other_computation = bool(changed & {"computation", "constants"})
        self.has_edited_python = "python" in changed and not _is_upgraded(header)
        self.may_have_other_python = search.job.runs_python and (
            "python" in changed
            or _is_upgraded(header)
            or identity.reads_unseen_data(search.job.problem)
        )
        self.is_old = header["version"] < 2
        misled = bool(header["widths"]) and self._restore(header, arrays)
        if self._queue:
            self._queue.load(header.get("queue"), arrays)
        if misled and len((known := search.trusted_points())[0]):
            search.stall_front = None
            self._queue.start_again() if self._queue else search.start_again(*known)

    def _restore(self, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> bool:
        """Returns whether what it has learnt was for other thresholds."""
        search = self._search
        search.begin(tuple(header["widths"]))
        expected = named_leaves(jax.device_get(search.blank_state()))
        arrays = migrations.rename_state(header, arrays, list(expected))
        arrays = migrations.behind_the_wall(header, arrays, search.wall.encode, search.wall.signs)
        missing = migrations.fresh_parts(header, arrays, expected)
        aims = _other_aims(arrays, expected)
        given = [name for name in expected if name.startswith(_FROM_THE_JOB)]
        given += [name for name in expected if _GOAL in name and (aims or name not in arrays)]
        misled = aims and any(_GOAL in name for name in arrays | expected)
        arrays = migrations.resized(arrays, expected) | {n: expected[n] for n in (*missing, *given)}
        self.refuse(
            [
                f"{name} does not fit"
                for name, leaf in expected.items()
                if name not in arrays
                or (arrays[name].shape, arrays[name].dtype) != (leaf.shape, leaf.dtype)
            ]
        )
        structure = jax.tree.structure(search.shapes)
        search.restore(jax.tree.unflatten(structure, [arrays[name] for name in expected]))
        search.errors = header["errors"]
        if "history.f" in arrays:
            columns = (arrays[f"history.{name}"] for name in History._fields)
            search.snapshots = [History(*row) for row in zip(*columns, strict=True)]
        if "stall.f" in arrays:
            search.stall_front = arrays["stall.f"], arrays["stall.violation"]
        if header["settings"]["evaluations"] < search.job.evaluations:
            search.replan()
            search.snapshots = self._for_the_new_marks(search.snapshots)
        elif missing and not search.reached(search.job.evaluations):
            search.replan()
        return misled

    def _for_the_new_marks(self, old: list[History]) -> list[History]:
        """A larger budget spreads the snapshots out. The nearest old ones stand in."""
        job = self._search.job
        marks = (
            loop.milestones(job.wrapped, job.evaluations, self._settings["history"]) if old else []
        )
        passed = [mark for mark in marks if self._search.reached(mark)]
        return [min(old, key=lambda shot: abs(shot.evaluations - mark)) for mark in passed]

    def _differences(self, header: dict[str, Any]) -> list[str]:
        stored = migrations.settings(
            header, identity.describe_algorithm(self._search.job.algorithm)
        )
        stored = identity.with_exact_numbers(stored, self._search.job.problem)
        if header["version"] < 4 and stored.get("initial") == self._screened_initial():
            stored = stored | {"initial": self._settings["initial"]}
        differences = [
            f"{name} is {stored.get(name)!r} there and {value!r} here"
            for name, value in (dict.fromkeys(identity.OPTIONAL) | self._settings).items()
            if stored.get(name) != value and not (name == "evaluations" and stored[name] < value)
        ]
        for kind, names in header.get("names", {}).items():  # 0.4.0 and earlier stored none
            pairs = zip(names, own := self._names.get(kind, ()), strict=False)
            if moved := [old for old, new in pairs if old != new and old in own][:1]:
                differences.append(
                    f"the {kind} stand in another order, so that {moved[0]!r} has moved"
                )
        if bool(self._queue) != ("queue" in header) and header["version"] > 1:
            differences.append("only one of them has traceable=False")
        if differences or _is_upgraded(header):
            return differences
        parts = {
            "computation": "the problem's function",
            "constants": "data in the problem's function",
            "rule": "the optax rule in gradient=",
            "algorithm": "the algorithm's code",
        }
        return [f"{what} has changed" for p, what in parts.items() if self._is_other(p, header)]

    def _screened_initial(self) -> str | None:
        """Format 3 hashed known values with NaN where the cheap constraints ruled them out."""
        problem, warm = self._search.job.problem, self._search.job.warm
        if warm.evaluation is None:
            return None
        f = np.where(np.asarray(are_allowed(problem, warm.x))[:, None], warm.evaluation.f, np.nan)
        return digest(warm._replace(evaluation=warm.evaluation._replace(f=f)))

    def _is_other(self, part: str, header: dict[str, Any]) -> bool:
        return part in header and header[part] != self._code.get(part)

    def refuse(self, differences: list[str]) -> None:
        if differences:
            raise ValueError(
                f"{self.path} belongs to another run: {'; '.join(differences[:4])}. It was left "
                "as it is. Repeat that run's call, or use another path."
            )


def _other_aims(stored: dict[str, np.ndarray], expected: dict[str, np.ndarray]) -> bool:
    """Whether the thresholds have changed. Having none is the same as having infinite ones."""
    return bool(np.any(stored.get(_THRESHOLDS, np.inf) != expected.get(_THRESHOLDS, np.inf)))


def _is_upgraded(header: dict[str, Any]) -> bool:
    return (header["libraries"], header.get("tools")) != (
        container.library_versions(),
        identity.TOOLS,
    )


def stored_settings(path: str | os.PathLike) -> dict[str, Any]:
    """Nothing if the file does not exist."""
    if not Path(path).exists():
        return {}
    return container.read(path, "checkpoint", with_arrays=False)[0]["settings"]
