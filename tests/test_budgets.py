"""The default cannot grow unnoticed. Lower a limit when you can; to raise one, show the gain."""

import ast
from pathlib import Path

import numpy as np
from jax.extend.core import jaxprs_in_params

import mogndo_jax as mo
from mogndo_jax._api.arguments import make_job
from mogndo_jax._base import tuning, xla
from mogndo_jax._engine import loop
from mogndo_jax._engine.search import Search

PACKAGE = Path(mo.__file__).parent
SHARED = "scalarizer", "normalization", "hashed", "directions", "subset", "volume"
FORMULAS = [*PACKAGE.glob("algorithms/_plus/*.py"), *(PACKAGE / f"_pareto/{n}.py" for n in SHARED)]


def equations(jaxpr):
    return sum(1 + sum(map(equations, jaxprs_in_params(e.params))) for e in jaxpr.eqns)


def test_the_equations_of_a_generation_and_of_a_blocks_end():
    job = make_job(mo.problems.get("zdt1"), 0, "mogndo-plus", 100_000, None, False)
    (search := Search(job)).begin(job.widths)

    def count(function, *more):
        program = xla.program(lambda state: function(job.solver, job.key, *more, state))
        return equations(program.trace(search.shapes).jaxpr.jaxpr)

    assert 100 < count(loop.generation, job.evaluate) <= 900
    assert 100 < count(loop.upkeep) <= 3000


def test_the_constants_and_the_switches():
    groups = {name: group for name, group in vars(tuning).items() if isinstance(group, type)}
    counts = {
        name: sum(np.size(value) for key, value in vars(group).items() if key[0] != "_")
        for name, group in groups.items()
    }
    assert 0 < counts.pop("Switch") <= 30
    assert 0 < sum(counts.values()) <= 120


def test_formulas_gain_no_constant_of_their_own():
    """Those left belong to published formulas and to floats' bits, or guard a division."""
    trees = [ast.parse(path.read_text("utf-8")) for path in FORMULAS]
    statements = [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)]
    numbers = {
        node
        for statement in statements
        for node in ast.walk(statement)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float)
        if node.value not in (0, 0.5, 1, 2) and 1e-5 < node.value < 1e5
    }
    assert 0 < len(numbers) <= 37
