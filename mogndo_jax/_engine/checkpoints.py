"""Store a search, and take it up again."""

import os
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.hashing import digest
from mogndo_jax._engine import identity
from mogndo_jax._engine.search import Search
from mogndo_jax._model.result import History
from mogndo_jax._storage import container, migrations


class Checkpoint:
    """One search's file. It describes the job as that was when the search began."""

    def __init__(self, path: str | os.PathLike, search: Search, history: int) -> None:
        self._path, self._search, job = Path(path), search, search.job
        self._settings = {
            **identity.describe_problem(job.problem),
            **identity.describe_algorithm(job.algorithm),
            "key": np.asarray(job.key).tolist(),
            "evaluations": job.evaluations,
            "initial": digest(job.warm),
            "history": history,
        }
        self._code = identity.describe_code(job.problem)
        if rule := getattr(job.algorithm, "rule", None):
            self._code["rule"] = rule.identity
        if search.build.foreign:
            self._code["algorithm"] = search.build.foreign

    def save(self) -> None:
        search = self._search
        arrays = jax.device_get(_named_leaves(search.state()))
        if search.snapshots:
            columns = zip(History._fields, zip(*search.snapshots, strict=True), strict=True)
            arrays |= {f"history.{name}": np.stack(values) for name, values in columns}
        if search.stall_front:
            arrays |= dict(zip(("stall.f", "stall.violation"), search.stall_front, strict=True))
        header = {"settings": self._settings, "widths": search.widths, "errors": search.errors}
        container.write(self._path, "checkpoint", header | self._code, arrays)

    def resume(self) -> None:
        """Load the file into the new search, if it exists. Another run's file is refused."""
        search, folder = self._search, self._path.parent
        if not self._path.exists():
            # Better to learn now that it cannot be written than after the first costly generation.
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise ValueError(
                    f"checkpoint={str(self._path)!r} cannot be written: use another folder."
                )
            return
        header, arrays = container.read(self._path, "checkpoint")
        self._refuse(self._differences(header))
        search.begin(tuple(header["widths"]))
        expected = _named_leaves(search.shapes)
        if missing := migrations.fresh_parts(header, list(expected)):
            first = _named_leaves(search.state())
            arrays |= {name: np.asarray(first[name]) for name in missing}
        self._refuse(
            [
                f"{name} does not fit"
                for name, leaf in expected.items()
                if name not in arrays
                or (arrays[name].shape, arrays[name].dtype) != (leaf.shape, leaf.dtype)
            ]
        )
        if self._has_changed("python", header):
            # It may well have been mended between a crash and this start, so this is no refusal.
            warnings.warn(
                f"{search.job.problem.name}, or data that it uses, has changed since {self._path} "
                "was written. The values stored there are kept: if they no longer hold, delete it.",
                stacklevel=4,
            )
        structure = jax.tree.structure(search.shapes)
        search.restore(jax.tree.unflatten(structure, [arrays[name] for name in expected]))
        search.errors = header["errors"]
        if "history.f" in arrays:
            columns = (arrays[f"history.{name}"] for name in History._fields)
            search.snapshots = [History(*row) for row in zip(*columns, strict=True)]
        if "stall.f" in arrays:
            search.stall_front = arrays["stall.f"], arrays["stall.violation"]

    def _differences(self, header: dict[str, Any]) -> list[str]:
        stored = header["settings"]
        differences = [
            f"{name} is {stored.get(name)!r} there and {value!r} here"
            for name, value in self._settings.items()
            if stored.get(name) != value
        ]
        if differences or header["libraries"]["jax"] != jax.__version__:
            return differences
        parts = {
            "computation": "the problem's function",
            "rule": "the optax rule in gradient=",
            "algorithm": "the algorithm's code",
        }
        return [f"{what} has changed" for p, what in parts.items() if self._has_changed(p, header)]

    def _has_changed(self, part: str, header: dict[str, Any]) -> bool:
        return part in header and header[part] != self._code.get(part)

    def _refuse(self, differences: list[str]) -> None:
        if differences:
            raise ValueError(
                f"{self._path} belongs to another run: {'; '.join(differences[:4])}. It was left "
                "as it is. Repeat that run's call, or use another path."
            )


def stored_population(path: str | os.PathLike) -> int | None:
    """That of MOGNDO+, if the file exists and is one of its."""
    settings = container.read(path, "checkpoint")[0]["settings"] if Path(path).exists() else {}
    return settings["population_size"] if settings.get("algorithm") == "mogndo-plus" else None


def _named_leaves(state: Any) -> dict[str, Any]:
    paths = jax.tree.leaves_with_path(state)
    return {f"state.{jax.tree_util.keystr(p, simple=True, separator='.')}": v for p, v in paths}
