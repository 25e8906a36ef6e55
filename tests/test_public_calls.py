"""Tests of behaviour use only public names, so they still hold when the package is rearranged."""

import re
from pathlib import Path

import pytest

import mogndo_jax as mo

TESTS = Path(__file__).parent
MAY_BE_PRIVATE = {
    "seams.py",
    # These test one function or data structure each against something independent.
    "algorithms/test_default_parts.py",
    "algorithms/test_equations.py",
    "algorithms/test_operators.py",
    "algorithms/test_surrogate_parts.py",
    "api/test_space.py",
    "base/test_internals.py",
    "base/test_random.py",
    "base/test_xla.py",
    "engine/test_accelerators.py",
    "engine/test_structures.py",
    "pareto/test_large.py",
    "pareto/test_pareto.py",
    "storage/test_state_names.py",
    "study/test_statistics.py",
    # This file holds the examples below.
    "test_public_calls.py",
}


def private_names(text):
    """The text is searched as it stands, so scripts and dotted names inside strings count too."""
    found = re.findall(r"\b(?:mogndo_jax|mo)(?:\.\w+)*\._(?!_)\w+", text)
    found += re.findall(r"\._(?:space|given|labels)\b", text)
    of_algorithms = re.findall(r"\b(?:mogndo_jax|mo)\.algorithms\.([A-Za-z]\w*)", text)
    imports = re.findall(r"from mogndo_jax([.\w]*) import (\([^)]*\)|[\w, ]+)", text)
    for module, listed in imports:
        names = re.findall(r"(\w+)(?: as \w+)?", listed)
        found += [name for name in names if re.match(r"_(?!_)", name)]
        of_algorithms += names * (module == ".algorithms")
    return found + [name for name in of_algorithms if name not in mo.algorithms.__all__]


def test_only_the_listed_files_use_private_names():
    paths = {path.relative_to(TESTS).as_posix(): path for path in TESTS.rglob("*.py")}
    paths["conftest.py"] = TESTS.parent / "conftest.py"
    assert paths.keys() >= MAY_BE_PRIVATE
    found = {
        name: names
        for name, path in paths.items()
        if name not in MAY_BE_PRIVATE and (names := private_names(path.read_text("utf-8")))
    }
    assert not found, "Use a public call or, if none can serve, add a seam to tests/seams.py."


@pytest.mark.parametrize(
    "text",
    [
        "import mogndo_jax._engine.loop",
        "from mogndo_jax._cli import main",
        "from mogndo_jax.study import (\n    Plan,\n    _statistics as tests,\n)",
        "from mogndo_jax.algorithms import Points, Space",
        "python('-c', 'import sys; from mogndo_jax import _engine')",
        "monkeypatch.setattr('mogndo_jax.plot._linked.chart', None)",
        "mo.algorithms.ALGORITHMS",
        "problem._space.form",
    ],
)
def test_every_spelling_of_a_private_name_is_found(text):
    assert private_names(text)
