"""Find a problem or an algorithm from its name, or from `file.py:name`."""

import hashlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from mogndo_jax import problems
from mogndo_jax._api.pymoo import from_pymoo
from mogndo_jax._base.checks import require_known
from mogndo_jax._base.hashing import own_modules
from mogndo_jax._model.problem import Problem
from mogndo_jax.algorithms import Algorithm

_NEIGHBOURS: dict[str, list[str]] = {}  # what each file has imported from its own folder


def split_reference(
    reference: str, folder: Path, default_name: str = "problem"
) -> tuple[Path, str] | None:
    """Split `file.py:name` into the existing file and the name; None for a built-in name.

    The file is relative to `folder`, and a bare `file.py` stands for `file.py:default_name`.
    """
    file, _, name = reference.rpartition(":")
    if reference.endswith(".py"):
        file, name = reference, default_name
    if not file:
        return None
    if not (folder / file).is_file() or not file.endswith(".py"):
        raise ValueError(
            f"There is no Python file {folder / file}: write my_file.py:{default_name}."
        )
    return (folder / file).resolve(), name


def find_problem(reference: str, folder: Path = Path(), **options: Any) -> Problem:
    """The built-in problem of this name, or the one that `file.py:name` defines.

    `options` are a built-in problem's sizes and thresholds, or `Problem`'s keywords.
    """
    place = split_reference(reference, folder)
    if place is None:
        thresholds = options.pop("thresholds", None)
        problem = problems.get(reference, **options)
        return problem if thresholds is None else problem.replace(thresholds=thresholds)
    path, name = place
    defined = _execute(path)
    usable = [key for key, value in defined.items() if callable(value) or hasattr(value, "xl")]
    if name not in defined:
        require_known(f"name in {path.name}", name, usable)
    found = defined[name]
    if hasattr(found, "xl"):
        return from_pymoo(found, **options)
    if isinstance(found, Problem):
        return found.replace(**({"name": name} if found.name == "lambda" else {}) | options)
    if callable(found) and "bounds" in options:
        return Problem(found, **options)
    raise ValueError(
        f"{name} in {path.name} is not a Problem. Add a line such as "
        f"`problem = mo.Problem({name}, bounds=([0, 0], [1, 1]))`, and use {path.name}:problem."
    )


def find_algorithm(reference: str, folder: Path = Path()) -> Any:
    """The class or configuration in a user's file. A built-in name is returned as it is."""
    place = split_reference(reference, folder, default_name="algorithm")
    if place is None:
        return reference
    path, name = place
    found = {
        key: value
        for key, value in _execute(path).items()
        if issubclass(value if isinstance(value, type) else type(value), Algorithm)
    }
    require_known(f"algorithm in {path.name}", name, found)
    return found[name]


def _execute(path: Path) -> dict[str, Any]:
    """Run the file as a module, and return its globals.

    The source is compiled each time, since cached bytecode can miss a quick edit.
    """
    name = f"_mogndo_user_{hashlib.sha256(str(path).encode()).hexdigest()[:8]}"
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules beside it
    for neighbour in _NEIGHBOURS.pop(name, ()):
        sys.modules.pop(neighbour, None)  # a neighbour may have been edited too
    known = set(sys.modules)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    own_modules(module)  # imports the modules that its functions would import only when called
    _NEIGHBOURS[name] = [new for new in set(sys.modules) - known if _lies_beside(new, path)]
    return vars(module)


def _lies_beside(module: str, path: Path) -> bool:
    """Whether a module, or its top-level package, is in the same folder as the file `path`."""
    file = getattr(sys.modules.get(module.partition(".")[0]), "__file__", None)
    if not file:
        return False
    is_package = Path(file).name == "__init__.py"
    return Path(file).parents[1 if is_package else 0] == path.parent
