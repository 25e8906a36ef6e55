"""Tell the files of Python and of installed libraries from the user's own."""

import functools
import site
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


@functools.cache
def is_installed(file: str) -> bool:
    """A project that is installed for editing stays the user's: no installer lists its files."""
    path = Path(file).resolve()
    if not _libraries().isdisjoint([path, *path.parents]):
        return True
    roots = (root for root in (Path(entry).resolve() for entry in sys.path) if root in path.parents)
    return any(path.relative_to(root).parts[0] in _recorded(root) for root in roots)


@functools.cache
def _libraries() -> frozenset[Path]:
    own = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    shared = {*site.getsitepackages(), site.getusersitepackages()} - {sys.prefix, sys.base_prefix}
    return frozenset({_PACKAGE, *(Path(folder).resolve() for folder in (*own, *shared))})


@functools.cache
def _recorded(root: Path) -> frozenset[str]:
    """The names that an installer has put into a folder, as `pip install --target` does."""
    records = (each.read_text("RECORD") or "" for each in metadata.distributions(path=[str(root)]))
    lines = (line for record in records for line in record.splitlines())
    return frozenset(line.partition(",")[0].partition("/")[0] for line in lines)
