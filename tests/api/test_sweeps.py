"""`run_batch` over a grid, with some of `args`, and its pictures."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import seams
from support import BOX, assert_same

import mogndo_jax as mo

PRICES = np.float32([0.5, 1, 2, 4])
ARGS = {"price": np.float32(1), "plant": {"waste": np.float32(3), "base": np.float32([0, 7])}}
SHORT = {"algorithm": "mogndo", "evaluations": 500}


def plant(x, args):
    cost = args["plant"]["base"][1] + args["price"] * (1 - x[0]) + args["plant"]["waste"] * x[1]
    return (x[0], cost), {"price": args["price"]}


PROBLEM = mo.Problem(plant, BOX, args=ARGS, has_aux=True)


def grid(problem=PROBLEM, keys=(5, 6, 7), **options):
    return mo.run_batch(problem, keys, batch_args={"price": PRICES}, grid=True, **SHORT | options)


@pytest.fixture(scope="module")
def sweep():
    yield grid(history=2)
    plt.close("all")


def test_every_key_runs_with_every_row(sweep, tmp_path):
    assert sweep.f.shape == (4, 3, 100, 2) and sweep.history.f.shape == (4, 3, 2, 100, 2)
    for row, price in enumerate(PRICES):
        alone = mo.run_batch(PROBLEM, [5, 6, 7], args=ARGS | {"price": price}, **SHORT)
        assert_same(sweep[row], alone)
        assert np.all(sweep[row].aux["price"] == price)
    sweep.save(tmp_path / "sweep.npz")
    assert_same(mo.Result.load(tmp_path / "sweep.npz"), sweep)
    assert {(row["run"] // 3, row["price"]) for row in sweep.rows()} == set(enumerate(PRICES))


@pytest.mark.release(but=["vmap", "devices", "list"])
@pytest.mark.parametrize(
    "solve",
    [
        lambda: grid(layout="vmap", chunk_size=5),
        lambda: grid(layout="devices"),
        lambda: grid([PROBLEM, PROBLEM])[1],
        lambda: jax.jit(lambda keys: grid(keys=keys))(jax.vmap(jax.random.key)(np.arange(5, 8))),
    ],
    ids=["vmap", "devices", "list", "jit"],
)
def test_all_ways_give_the_same_grid(sweep, solve):
    np.testing.assert_allclose((found := solve()).f, sweep.f, atol=1e-5)
    np.testing.assert_array_equal(found.aux["price"], sweep.aux["price"])


def test_a_python_function_keeps_its_other_arguments():
    problem = PROBLEM.replace(
        traceable=False,
        args=ARGS | {"unit": "euro"},
        constraints=lambda x, args: x[0] - args["price"] / len(args["unit"]),
    )
    found = grid(problem, keys=[1, 2], evaluations=200)
    assert found.mask[..., 0].all() and np.all(found.aux["price"].T == PRICES)
    assert np.all(found.x[..., 0].T <= PRICES / 4) and found.x[3, :, :, 0].max() > 0.5


def test_parameters_are_rows_too_and_one_key_keeps_its_axis():
    found = mo.run_batch(
        PROBLEM, 5, algorithm=mo.MOGNDO(leader_pressure=[1, 4]), evaluations=500, grid=True
    )
    assert found.mask.shape == (2, 1, 100)
    expected = mo.run(PROBLEM, 5, algorithm=mo.MOGNDO(leader_pressure=4), evaluations=500)
    assert_same(found[1][0], expected)


def test_a_nested_entry_may_vary_alone():
    found = mo.run_batch(PROBLEM, 0, batch_args={"plant": {"waste": PRICES}}, **SHORT)
    changed = ARGS | {"plant": ARGS["plant"] | {"waste": PRICES[2]}}
    assert_same(found[2], mo.run(PROBLEM, 0, args=changed, **SHORT))
    assert ARGS["plant"]["waste"] == 3


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"batch_args": {"prize": PRICES}}, "key of args 'prize'. Did you mean 'price'"),
        ({"batch_args": {"plant": {"area": PRICES}}}, r"key of args\['plant'\] 'area'"),
        ({"batch_args": {"price": PRICES}}, "pass grid=True"),
        ({"grid": True}, "nothing to sweep"),
        ({"grid": {"price": PRICES}}, "must be True or False"),
        ({"grid": True, "batch_args": {"price": PRICES, "plant": {"waste": PRICES[:2]}}}, "2, 4"),
    ],
)
def test_wrong_sweeps_are_refused(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        mo.run_batch(PROBLEM, range(3), **SHORT | options)


def test_ctrl_c_keeps_the_runs_of_a_row_that_has_begun(sweep, monkeypatch):
    def interrupted(seed, args):
        if args["price"] == PRICES[1] and seed == 6:
            raise KeyboardInterrupt

    seams.before_each_run(monkeypatch, interrupted)
    seams.pretend_one_core(monkeypatch)
    with pytest.warns(UserWarning, match="first 4 runs"):
        found = grid(history=2)
    assert_same(found[0], sweep[0])
    assert_same(found[1][0], sweep[1][0])
    assert len(found) == 2 and found[1].evaluations.tolist() == [500, 0, 0]
    assert not found.mask[1, 1:].any() and np.all(found.stop[1, 1:] == mo.Stop.INTERRUPTED)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_picture_has_a_colour_for_each_row(sweep):
    ax = mo.plot.front(sweep, label={"price": PRICES})
    assert legend(ax) == ["price = 0.5", "price = 1", "price = 2", "price = 4"]
    for points, row in zip(ax.collections, sweep, strict=True):
        np.testing.assert_array_equal(points.get_offsets(), row.f[row.mask])
    assert len({tuple(points.get_facecolor()[0]) for points in ax.collections}) == 4
    assert legend(mo.plot.front(sweep[0])) == ["run 0", "run 1", "run 2"]


def test_many_runs_get_a_colour_bar(sweep):
    runs, loads = jax.tree.map(lambda a: a.reshape(12, *a.shape[2:]), sweep), np.arange(12) / 2
    ax = mo.plot.front(runs, label={"load": loads})
    (points,) = ax.collections
    np.testing.assert_array_equal(points.get_array(), np.repeat(loads, runs.mask.sum(axis=1)))
    assert points.colorbar.ax.get_ylabel() == "load"


def test_batches_under_one_label_each_differ_in_colour(sweep):
    ax = mo.plot.front(sweep[3], mo.plot.front(sweep[0], label="cheap"), label="dear")
    first, second = (points.get_facecolor() for points in ax.collections)
    assert legend(ax) == ["cheap", "dear"] and np.any(first != second)
    assert len(mo.plot.front(sweep, by="x1").collections[0].get_array()) == sweep.mask.sum()
    with pytest.raises(ValueError, match="the batch has 4"):
        mo.plot.front(sweep, label=["a", "b"])
    with pytest.raises(ValueError, match="row of one front"):
        mo.plot.front(sweep, chosen=0)


def test_a_batch_with_many_objectives_is_drawn_in_parallel_coordinates():
    runs = mo.run_batch(mo.problems.get("dtlz2", num_objectives=4), range(2), **SHORT)
    _, *lines = mo.plot.front(runs).collections
    assert [len(each.get_segments()) for each in lines] == runs.mask.sum(axis=1).tolist()
