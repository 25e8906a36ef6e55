"""A result on disk, as the plain fields of a `Result`."""

import os
from typing import Any

import numpy as np

from mogndo_jax._storage import container

_ARRAYS = ("x", "f", "mask", "violation", "evaluations", "gradients", "failures", "status", "stop")
_HISTORY = ("history_evaluations", "history_f", "history_mask")


def write(path: str | os.PathLike, fields: dict[str, Any], settings: Any) -> None:
    """`settings` are stored for the record."""
    arrays = {name: np.asarray(fields[name]) for name in _ARRAYS}
    arrays |= dict(zip(_HISTORY, map(np.asarray, fields["history"] or ()), strict=False))
    header = {name: fields[name] for name in ("algorithm", "labels", "errors")}
    if not header["labels"]["choices"]:  # all that version 2 adds, so 0.1.0 can open this file
        del header["labels"]["choices"]
        header["version"] = 1
    container.write(path, "result", header | {"settings": settings}, arrays)


def read(path: str | os.PathLike) -> dict[str, Any]:
    header, arrays = container.read(path, "result")
    try:
        return {name: arrays[name] for name in _ARRAYS} | {
            "history": [arrays[name] for name in _HISTORY] if "history_f" in arrays else None,
            "algorithm": header["algorithm"],
            "labels": {name: _frozen(value) for name, value in header["labels"].items()},
            "errors": tuple(header["errors"]),
        }
    except KeyError as missing:
        raise ValueError(f"{path} is damaged: it lacks {missing}. Restore it.") from None


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
