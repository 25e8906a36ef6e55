"""`has_aux=True`: each reported point comes with its own side outputs."""

import csv
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import seams
from support import BOX, assert_same, line

import mogndo_jax as mo

SMALL = {"algorithm": "mogndo", "evaluations": 300}


class Sides(NamedTuple):
    stress: Any
    mix: Any


def traced(x, load=1.0):
    return line(x), {"stress": load * x[0] + x[1], "mix": jnp.stack([x[1], x[0]]), "f1": x[0] > 0.5}


def plain(x):
    return line(x), Sides(x[0] + x[1], x[::-1])


def assert_own(stress, mix, x, load=1.0):
    np.testing.assert_allclose(stress, load * x[..., 0] + x[..., 1], rtol=1e-6)
    np.testing.assert_allclose(mix, x[..., ::-1], rtol=1e-12)


def test_a_traced_function_has_them_in_results_tables_and_files(tmp_path):
    result = mo.run(traced, 0, bounds=BOX, has_aux=True, **SMALL)
    assert_own(result.aux["stress"], result.aux["mix"], result.x)
    assert_same(result, without := mo.run(line, 0, bounds=BOX, **SMALL))
    assert without.aux is None
    assert list(result.rows()[0])[2:] == ["aux.f1", "mix[0]", "mix[1]", "stress", "f1", "f2"]
    assert all(row["mix[1]"] == row["x1"] for row in result.rows())
    result.save(tmp_path / "front.npz")
    assert mo.Result.load(tmp_path / "front.npz").rows() == result.rows()


@pytest.mark.parametrize("layout", ["threads", "vmap", "jit"])
def test_each_run_of_a_batch_has_its_own(layout):
    def batch(loads, **options):
        problem = mo.Problem(traced, BOX, has_aux=True)
        return mo.run_batch(problem, 0, batch_args=loads, **SMALL, **options)

    loads = np.float32([1, 3])
    runs = jax.jit(batch)(loads) if layout == "jit" else batch(loads, layout=layout)
    assert_own(runs.aux["stress"], runs.aux["mix"], runs.x, loads[:, None])


def test_python_is_not_called_again_and_a_checkpoint_keeps_them(tmp_path, monkeypatch):
    seams.shrink_the_record(monkeypatch, room=5000)
    calls = []

    def counted(x):
        calls.append(x)
        return np.nan if x[1] > 0.9 else plain(x)

    files = {"checkpoint": tmp_path / "run.npz", "journal": tmp_path / "calls.csv"}
    problem = mo.Problem(counted, BOX, has_aux=True, traceable=False)
    mo.run(problem, 0, algorithm="mogndo", evaluations=800, **files)
    result = mo.run(problem, 0, algorithm="mogndo", evaluations=900, **files)
    assert len(calls) == 903  # the list of calls has changed, so three designs were checked
    assert_own(*result.aux, result.x)
    rows = list(csv.DictReader(files["journal"].read_text().splitlines()))
    assert all(row["mix[0]"] == ("" if row["error"] else row["x2"]) for row in rows)


def test_they_follow_points_through_a_log_scale():
    def leak(v):
        return (v, 1 / v), v

    variable = mo.Real(1e-12, 1, log=True)
    result = mo.run(leak, 0, variables=variable, has_aux=True, traceable=False, **SMALL)
    np.testing.assert_array_equal(result.aux, result.f[:, 0])
    assert list(result.rows()[0]) == ["x", "aux", "f1", "f2"]


def test_tell_takes_them_in_any_form_and_order(tmp_path):
    def optimizer():
        return mo.Optimizer(mo.Problem(line, BOX), 0, checkpoint=tmp_path / "o.npz", **SMALL)

    x = optimizer().ask(100)[::-1]
    f, sides = np.column_stack(line(x.T)), [plain(row)[1]._asdict() for row in x]
    optimizer().tell(f[0], x=x[0], aux=sides[0])
    optimizer().tell(f[1:50], x=x[1:50], aux=sides[1:50])
    with pytest.raises(ValueError, match="Nothing was taken"):
        optimizer().tell(f[50:], x=x[50:], aux={"other": x[50:]})
    optimizer().tell(f[50:], x=x[50:], aux={"stress": list(x[50:].sum(1)), "mix": x[50:, ::-1]})
    result = optimizer().result()
    assert_own(result.aux["stress"], result.aux["mix"], result.x)


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize(
    ("function", "has_aux", "complaint"),
    [
        (traced, False, "pass has_aux=True"),
        (lambda x: x, True, r"the pair \(values, aux\)"),
        (lambda x: (line(x), {"mode": "buckling"}), True, r"aux\['mode'\] is a str"),
    ],
)
def test_mistakes_are_named(function, has_aux, complaint, traceable):
    with pytest.raises(ValueError, match=complaint):
        mo.run(function, 0, bounds=BOX, has_aux=has_aux, traceable=traceable, **SMALL)
