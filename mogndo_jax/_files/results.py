"""Results on disk."""

import dataclasses
import os
from typing import Any

import numpy as np

from mogndo_jax._files import container
from mogndo_jax._result import History, Labels, Result

_ARRAYS = ("x", "f", "mask", "violation", "evaluations", "gradients", "failures", "status", "stop")


def save_result(path: str | os.PathLike, result: Result, settings: Any = None) -> None:
    """`settings` are stored for the record."""
    arrays = {name: np.asarray(getattr(result, name)) for name in _ARRAYS}
    if result.history is not None:
        arrays |= {f"history_{k}": np.asarray(v) for k, v in result.history._asdict().items()}
    header = {
        "algorithm": result.algorithm,
        "labels": dataclasses.asdict(result._labels),
        "errors": result.errors,
        "settings": settings,
    }
    container.write(path, "result", header, arrays)


def load_result(path: str | os.PathLike) -> Result:
    """The result, in NumPy arrays of the stored precision."""
    header, arrays = container.read(path, "result")
    try:
        labels: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in header["labels"].items()
        }
        history = None
        if "history_f" in arrays:
            history = History(*(arrays.pop(f"history_{name}") for name in History._fields))
        return Result(
            **{name: arrays.pop(name) for name in _ARRAYS},
            history=history,
            algorithm=header["algorithm"],
            _labels=Labels(**labels),
            errors=tuple(header["errors"]),
        )
    except KeyError as missing:
        raise ValueError(f"{path} is damaged: it lacks {missing}. Restore it.") from None
