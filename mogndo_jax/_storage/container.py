"""The one stored format: named arrays and a JSON header in a .npz file, without pickle."""

import contextlib
import functools
import json
import os
import zipfile
import zlib
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from mogndo_jax._base import VERSION
from mogndo_jax._storage.writing import atomically

VERSIONS = {"result": 4, "checkpoint": 5, "study": 1}
_MAX_BYTES = 16 * 10**9


@functools.cache
def library_versions() -> dict[str, str]:
    others = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax")}
    return {"mogndo_jax": VERSION, **others}


def write(
    path: str | os.PathLike, kind: str, header: dict[str, Any], arrays: dict[str, Any]
) -> None:
    stamp = {"format": f"mogndo_jax {kind}", "version": VERSIONS[kind]}
    text = json.dumps(stamp | {"libraries": library_versions()} | header)
    with atomically(path) as file:
        # A checkpoint is written again and again, and its numbers hardly compress.
        save = np.savez if kind == "checkpoint" else np.savez_compressed
        save(file, allow_pickle=False, header=np.array(text), **arrays)


def checksums(path: Path) -> list[int]:
    """Those of its arrays, which the file lists at its end."""
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return [entry.CRC for entry in archive.infolist()]
    return [0]  # `read` says what is wrong


def read(
    path: str | os.PathLike, kind: str, with_arrays: bool = True
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. Anything but a whole file of this kind is refused by name."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
                    raise ValueError(f"it unpacks to more than {_MAX_BYTES // 10**9} GB")
            file.seek(0)
            stored = np.load(file, allow_pickle=False)
            arrays = {name: stored[name] for name in (stored if with_arrays else ["header"])}
            header = json.loads(arrays.pop("header").item())
            found, version = header["format"], header["version"]
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            KeyError,
            ValueError,
            TypeError,
        ) as error:
            raise ValueError(
                f"{path} is not a mogndo_jax {kind}, or is damaged ({error}). It was left as it "
                "is: restore it, or use another path."
            ) from None
    if found != f"mogndo_jax {kind}":
        raise ValueError(f"{path} is a {found}, not a mogndo_jax {kind}: use another path.")
    if version not in range(1, VERSIONS[kind] + 1):
        raise ValueError(
            f"{path} has format version {version}, but this release reads up to {VERSIONS[kind]}: "
            "upgrade mogndo_jax."
        )
    return header, arrays
