"""Store a search, and take it up again."""

import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mogndo_jax._files import container, identity
from mogndo_jax._result import History
from mogndo_jax._search import Search


def _settings(search: Search, history: int) -> dict[str, Any]:
    job = search.job
    return {
        **identity.describe_problem(job.problem),
        **identity.describe_algorithm(job.algorithm),
        "key": np.asarray(job.key).tolist(),
        "evaluations": job.evaluations,
        "initial": identity.digest(job.warm),
        "history": history,
    }


def _computation(search: Search) -> str | None:
    """None for a black box, whose code may well be mended between a crash and the next start."""
    problem = search.job.problem
    return identity.computation_digest(problem) if problem.traceable else None


def _named_leaves(state: Any) -> dict[str, Any]:
    paths = jax.tree.leaves_with_path(state)
    return {f"state.{jax.tree_util.keystr(p, simple=True, separator='.')}": v for p, v in paths}


def save(path: str | os.PathLike, search: Search, history: int) -> None:
    arrays = jax.device_get(_named_leaves(search.state))
    if search.snapshots:
        columns = zip(History._fields, zip(*search.snapshots, strict=True), strict=True)
        arrays |= {f"history.{name}": np.stack(values) for name, values in columns}
    if search.stall_front:
        arrays |= dict(zip(("stall.f", "stall.violation"), search.stall_front, strict=True))
    header = {
        "settings": _settings(search, history),
        "computation": _computation(search),
        "widths": search.widths,
        "errors": search.errors,
    }
    container.write(path, "checkpoint", header, arrays)


def resume(path: str | os.PathLike, search: Search, history: int) -> None:
    """Load `path` into a new search, if it exists. Another run's file is refused."""
    if not Path(path).exists():
        # Better to learn now that it cannot be written than after the first costly generation.
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        if not os.access(Path(path).parent, os.W_OK):
            raise ValueError(f"checkpoint={str(path)!r} cannot be written: use another folder.")
        return
    header, arrays = container.read(path, "checkpoint")
    stored, current = header["settings"], _settings(search, history)
    differences = [
        f"{name} is {stored.get(name)!r} there and {value!r} here"
        for name, value in current.items()
        if stored.get(name) != value
    ]
    comparable = header["libraries"]["jax"] == jax.__version__
    if not differences and comparable and header["computation"] != _computation(search):
        differences.append("the problem's function has changed")
    if not differences:
        search.begin(tuple(header["widths"]))
        expected = _named_leaves(search.state)
        differences = [
            f"{name} does not fit"
            for name, leaf in expected.items()
            if name not in arrays
            or (arrays[name].shape, arrays[name].dtype) != (leaf.shape, leaf.dtype)
        ]
    if differences:
        raise ValueError(
            f"{path} belongs to another run: {'; '.join(differences[:4])}. It was left as it is. "
            "Repeat that run's call, or use another path."
        )
    leaves = [arrays[name] for name in expected]
    search.state = jax.tree.unflatten(jax.tree.structure(search.state), leaves)
    search.errors = header["errors"]
    if "history.f" in arrays:
        columns = (arrays[f"history.{name}"] for name in History._fields)
        search.snapshots = [History(*row) for row in zip(*columns, strict=True)]
    if "stall.f" in arrays:
        search.stall_front = arrays["stall.f"], arrays["stall.violation"]
