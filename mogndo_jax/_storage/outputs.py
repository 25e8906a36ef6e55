"""Replace or delete only what we wrote, and never a file that the same call reads."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mogndo_jax._storage.writing import write_text


def require_apart(
    outputs: Iterable[tuple[str, Any]], inputs: Iterable[tuple[str, Any]] = ()
) -> None:
    """Each is a pair of an argument's name and its path, or None. Links are seen through."""
    seen = {_identity(path): name for name, path in inputs if path is not None}
    for name, path in outputs:
        if path is not None and (other := seen.setdefault(_identity(path), name)) != name:
            raise ValueError(
                f"{name} and {other} name one file, {path}, which {name} would change. Give "
                "each its own."
            )


def _identity(path: str | os.PathLike) -> Any:
    try:
        status = os.stat(path)
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


class OutputFolder:
    """A folder that may hold the user's files too. A hidden list has a hash of each of ours.

    Releases up to 0.4.0 kept no list, so the caller names the files that it knows from `earlier`.
    """

    def __init__(self, path: Path, earlier: Iterable[str] = ()) -> None:
        self.path, self._list = path, path / ".mogndo-files.json"
        self._hashes: Mapping[str, str | None] = {}
        try:
            self._hashes = dict(json.loads(self._list.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._hashes = {name: self._hash(name) for name in earlier}

    def require_ours(self, names: Iterable[str]) -> None:
        for name in names:
            if not self._is_ours(name):
                raise ValueError(
                    f"{self.path / name} would be replaced, but mogndo_jax did not write it, or it "
                    "was edited since. Move it away, or use another folder."
                )

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """The path to write to. Until that is done, the list takes any content for ours."""
        self.require_ours([name])
        self._note(name, None)
        try:
            yield self.path / name
        finally:
            self._note(name, self._hash(name))

    def remove(self, pattern: str, but: Iterable[str] = ()) -> None:
        """Those of our files that match."""
        for name in {path.name for path in self.path.glob(pattern)} - set(but):
            if self._is_ours(name):
                (self.path / name).unlink(missing_ok=True)

    def _is_ours(self, name: str) -> bool:
        found = self._hash(name)
        return not found or self._hashes.get(name, "") in (found, None)

    def _hash(self, name: str) -> str:
        try:
            return hashlib.sha256((self.path / name).read_bytes()).hexdigest()
        except FileNotFoundError:
            return ""

    def _note(self, name: str, found: str | None) -> None:
        self._hashes = {**self._hashes, name: found}
        write_text(self._list, json.dumps(self._hashes, indent=0))
