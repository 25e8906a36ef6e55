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
    """Whether a file belongs to Python, to an installed library or to this package.

    A project in an editable install counts as the user's, since no installer lists its files.
    """
    path = Path(file).resolve()
    if not _library_folders().isdisjoint([path, *path.parents]):
        return True
    roots = (root for root in (Path(entry).resolve() for entry in sys.path) if root in path.parents)
    return any(path.relative_to(root).parts[0] in _installed_names(root) for root in roots)


@functools.cache
def _library_folders() -> frozenset[Path]:
    own = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    shared = {*site.getsitepackages(), site.getusersitepackages()} - {sys.prefix, sys.base_prefix}
    return frozenset({_PACKAGE, *(Path(folder).resolve() for folder in (*own, *shared))})


@functools.cache
def _installed_names(root: Path) -> frozenset[str]:
    """The names that an installer has put into a folder, as `pip install --target` does."""
    records = (each.read_text("RECORD") or "" for each in metadata.distributions(path=[str(root)]))
    lines = (line for record in records for line in record.splitlines())
    return frozenset(line.partition(",")[0].partition("/")[0] for line in lines)
