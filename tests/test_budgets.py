"""The default cannot grow unnoticed. Lower a limit when you can; to raise one, show the gain."""

import ast

import numpy as np
import seams
from jax.extend.core import jaxprs_in_params

import mogndo_jax as mo


def equations(jaxpr):
    return sum(1 + sum(map(equations, jaxprs_in_params(e.params))) for e in jaxpr.eqns)


def test_the_equations_of_a_generation_and_of_a_blocks_end():
    generation, blocks_end = seams.jaxprs_of_the_default(mo.problems.get("zdt1"), 100_000)
    assert 100 < equations(generation) <= 900
    assert 100 < equations(blocks_end) <= 3000


def test_the_constants_and_the_switches():
    counts = {
        name: sum(np.size(value) for key, value in vars(group).items() if key[0] != "_")
        for name, group in seams.constants_of_the_default().items()
    }
    assert 0 < counts.pop("Switch") <= 30
    assert 0 < sum(counts.values()) <= 120


def test_formulas_gain_no_constant_of_their_own():
    """Those left belong to published formulas and to floats' bits, or guard a division."""
    trees = [ast.parse(path.read_text("utf-8")) for path in seams.files_of_the_default()]
    statements = [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)]
    numbers = {
        node
        for statement in statements
        for node in ast.walk(statement)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float)
        if node.value not in (0, 0.5, 1, 2) and 1e-5 < node.value < 1e5
    }
    assert 0 < len(numbers) <= 37
