"""Write a checkpoint's file, and check whether a stored one belongs to a job."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.checks import warn
from mogndo_jax._base.hashing import digest
from mogndo_jax._engine import identity
from mogndo_jax._engine.job import Job
from mogndo_jax._storage import container

Arrays = dict[str, Any]


class Contents(NamedTuple):
    """What a checkpoint holds, in today's format."""

    header: dict[str, Any]
    arrays: Arrays
    # The entries that were appended after the header and arrays, with None for a damaged line.
    log: tuple[Any, ...] = ()


class Checkpoint:
    """The checkpoint file of one run, with a description of the job as it was at the start."""

    def __init__(self, path: str | os.PathLike, job: Job, history: int) -> None:
        self._job, self._warned = job, False
        self.path = Path(os.path.realpath(path))  # a simulator may change the working folder
        # Set by `require_same_run`. If one is true, the stored values may be out of date.
        self.has_other_computation = self.has_edited_python = self.may_have_other_python = False
        self.superseded: list[Path] = []  # files that the next `save` makes needless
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

    def save(self, contents: Contents) -> None:
        """Replace the whole file."""
        own = {"settings": self._settings, "tools": identity.TOOLS, "names": self._names}
        header = own | self._code | contents.header
        container.write(self.path, "checkpoint", header, contents.arrays, contents.log)
        while self.superseded:
            self.superseded.pop().unlink(missing_ok=True)

    def try_to_save(self, contents: Contents) -> bool:
        """Save, and return whether that worked. An error such as a full disk warns only once."""
        try:
            self.save(contents)
        except OSError as error:
            if not self._warned:
                warn(f"{self.path} cannot be written ({error}). The run goes on without it.")
            self._warned = True
            return False
        return True

    def require_same_run(self, header: dict[str, Any]) -> None:
        """Refuse another run's file, and note which code may have changed since it was written."""
        self.refuse(self._differences(header))
        changed = {part for part, code in self._code.items() if header.get(part) != code}
        self.has_other_computation = bool(changed & {"computation", "constants"})
        self.has_edited_python = "python" in changed and not _is_upgraded(header)
        self.may_have_other_python = self._job.runs_python and (
            "python" in changed
            or _is_upgraded(header)
            or identity.reads_unseen_data(self._job.problem)
        )

    def refuse(self, differences: list[str]) -> None:
        """Raise an error if there are `differences` between the stored run and this one."""
        if differences:
            raise ValueError(
                f"{self.path} belongs to another run: {'; '.join(differences[:4])}. It was left "
                "as it is. Repeat that run's call, or use another path."
            )

    def _differences(self, header: dict[str, Any]) -> list[str]:
        """Say how the stored run differs from this one. A larger budget is no difference.

        Code is compared only if the settings agree and nothing has been upgraded.
        """
        stored = header["settings"]
        differences = [
            f"{name} is {stored.get(name)!r} there and {value!r} here"
            for name, value in (dict.fromkeys(identity.OPTIONAL) | self._settings).items()
            if stored.get(name) != value and not (name == "evaluations" and stored[name] < value)
        ]
        for kind, names in header["names"].items():
            pairs = zip(names, own := self._names.get(kind, ()), strict=False)
            if moved := [old for old, new in pairs if old != new and old in own][:1]:
                differences.append(
                    f"the {kind} stand in another order, so that {moved[0]!r} has moved"
                )
        if self._job.problem.traceable == ("queue" in header):
            differences.append("only one of them has traceable=False")
        if differences or _is_upgraded(header):
            return differences
        parts = {
            "computation": "the problem's function",
            "constants": "data in the problem's function",
            "rule": "the optax rule in gradient=",
            "algorithm": "the algorithm's code",
        }
        return [
            f"{what} has changed"
            for part, what in parts.items()
            if part in header and header[part] != self._code.get(part)
        ]


def _is_upgraded(header: dict[str, Any]) -> bool:
    """Whether Python, this package or a library has changed, so that hashes of code may differ."""
    today = container.library_versions(), identity.TOOLS
    return (header["libraries"], header.get("tools")) != today


def stored_settings(path: str | os.PathLike) -> dict[str, Any]:
    """The settings in a checkpoint's header; empty if the file does not exist."""
    if not Path(path).exists():
        return {}
    return container.read(path, "checkpoint", with_arrays=False)[0]["settings"]
