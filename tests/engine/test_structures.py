"""The engine's own data structures, on inputs that no public call can give them.

Each test goes when its structure does. What users see of the record is in test_record.py, and
what they see of blocks is in test_batched.py and algorithms/test_blocks.py.
"""

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BOX, line

import mogndo_jax as mo
from mogndo_jax._engine.host import front
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._engine.host.record import Record
from mogndo_jax._model.evaluation import OutputShapes
from mogndo_jax._search.blocks import Blocks


@pytest.mark.parametrize("objectives", [2, 4])
def test_the_record_holds_the_feasible_front_and_thins_it_with_its_extremes(objectives):
    generator, table = np.random.default_rng(0), Record(2)
    task = mo.Problem(line, BOX, tolerance=0.9), OutputShapes(objectives, 1, 1)
    f = generator.dirichlet(np.ones(objectives), 6000) + 0.001 * generator.random((6000, 1))
    g, h = generator.uniform(-1, [[[0.2]], [[1]]], (2, 6000, 1))
    for rows in np.split(np.arange(6000), 60):
        table.span(rows[0], 100).x[:] = f[rows, :2]
        table.finish(rows, Outcome(mo.Evaluation(f[rows], g[rows], h[rows])))
        assert len(front.sample(table.rows, *task, 200, quick=True)[1]) <= 200
    exact = moocore.filter_dominated(f[(g[:, 0] <= 0) & (np.abs(h[:, 0]) <= 0.9)])
    np.testing.assert_array_equal(front.sample(table.rows, *task, 6000, quick=False)[1], exact)
    x, thinned = front.sample(table.rows, *task, 200, quick=False)
    assert 100 < len(thinned) <= 200 and np.array_equal(x, thinned[:, :2])
    np.testing.assert_array_equal(thinned.min(axis=0), exact.min(axis=0))


@given(st.permutations(range(12)), st.lists(st.booleans(), min_size=12, max_size=12))
def test_rows_survive_any_order_forgetting_and_storing(order, kept):
    table, kept = Record(1), np.array(kept)
    for first in (0, 4, 8):
        table.span(first, 4).x[:, 0] = first + np.arange(4)
    for n in order:
        values = mo.Evaluation(np.full((1, 2), n), np.full((1, n % 3), -n), np.zeros((1, 0)))
        aux = {"own": np.array([n])} | ({"odd": np.array([[n, n]])} if n % 2 else {})
        table.finish(np.array([n]), Outcome(values, None, n, aux) if n else Outcome(None, "Oh"))
    table.drop(~kept, whole_rows=True)
    table, numbers = Record.load(*table.dump()), np.flatnonzero(kept)
    assert table.rows.number.tolist() == numbers.tolist()
    assert table.errors == ({0: "Oh"} if kept[0] else {})
    f, g, _ = table.rows.evaluation((2, 1, 0))
    np.testing.assert_array_equal(f[:, 1], np.where(numbers % 3 == 1, numbers, np.nan))
    np.testing.assert_array_equal(g[:, 0], -f[:, 0])
    if kept[1]:
        aux, every = table.aux_at(np.arange(12.0)[:, None]), np.arange(12)
        np.testing.assert_array_equal(aux["own"], np.where(kept & (every > 0), every, np.nan))
        np.testing.assert_array_equal(aux["odd"][:, 1], np.where(kept & (every % 2), every, np.nan))


def test_blocks_are_as_their_docstring_draws_them():
    blocks = Blocks(((0, 1), (2, 2), (6, 3)))
    assert [blocks.left(g) for g in range(12)] == [1, 1, 2, 1, 2, 1, 3, 2, 1, 3, 2, 1]
    assert [blocks.before_longest(g) for g in range(10)] == [6, 5, 4, 3, 2, 1, 0, 2, 1, 0]
