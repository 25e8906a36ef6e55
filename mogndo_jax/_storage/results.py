"""A result on disk, as the plain fields of a `Result`."""

import os
from typing import Any

import numpy as np

from mogndo_jax._storage import container

_ARRAYS = ("x", "f", "mask", "violation", "evaluations", "gradients", "failures", "status", "stop")
_HISTORY = ("history_evaluations", "history_f", "history_mask")


def write(path: str | os.PathLike, fields: dict[str, Any], settings: object) -> None:
    """Store the fields of a `Result`. `settings` only document the run: `read` ignores them."""
    arrays = {name: np.asarray(fields[name]) for name in _ARRAYS}
    arrays |= dict(zip(_HISTORY, map(np.asarray, fields["history"] or ()), strict=False))
    if fields.get("thresholds") is not None:
        arrays["thresholds"] = np.asarray(fields["thresholds"])
    header = {name: fields[name] for name in ("algorithm", "labels", "errors")}
    form, leaves = fields["aux"]
    if form is not None:
        header["aux"] = form, len(leaves)
        arrays |= {f"aux_{number}": leaf for number, leaf in enumerate(leaves)}
    container.write(path, "result", header | {"settings": settings}, arrays)


def read(path: str | os.PathLike) -> dict[str, Any]:
    """The fields that `write` has stored."""
    header, arrays = container.read(path, "result")
    form, count = header.get("aux", (None, 0))
    try:
        return {name: arrays[name] for name in _ARRAYS} | {
            "history": [arrays[name] for name in _HISTORY] if "history_f" in arrays else None,
            "thresholds": arrays.get("thresholds"),
            "algorithm": header["algorithm"],
            "labels": {name: _frozen(value) for name, value in header["labels"].items()},
            "errors": tuple(header["errors"]),
            "aux": (form, [arrays[f"aux_{number}"] for number in range(count)]),
        }
    except KeyError as missing:
        raise ValueError(f"{path} is damaged: it lacks {missing}. Restore it.") from None


def _frozen(value: object) -> object:
    """Turn JSON's lists back into tuples, at every depth."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
