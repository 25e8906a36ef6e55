"""The default cannot grow unnoticed. Lower a limit when you can; to raise one, show the gain."""

import seams
from jax.extend.core import jaxprs_in_params

import mogndo_jax as mo


def equations(jaxpr):
    return sum(1 + sum(map(equations, jaxprs_in_params(e.params))) for e in jaxpr.eqns)


def test_the_equations_of_a_generation_and_of_a_blocks_end():
    generation, blocks_end = seams.jaxprs_of_the_default(mo.problems.get("zdt1"), 100_000)
    assert 100 < equations(generation) <= 900
    assert 100 < equations(blocks_end) <= 3000


def test_the_equations_of_a_blocks_end_in_a_budget_with_room_for_restarts():
    _, blocks_end = seams.jaxprs_of_the_default(mo.problems.get("zdt1"), 1_000_000)
    assert 100 < equations(blocks_end) <= 3000
