import dataclasses
import errno
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import BOX, assert_same, mogndo, study_cells, troubled

import mogndo_jax as mo
from experiments.benchmarks import paper_tables

NASTY = "50% of $x_1$ & {α} | =<b>上\\"


def plan(**changes):
    options = {
        "problems": ["zdt1", "uf1"],
        "algorithms": [{"name": "mogndo", "leader_pressure": [1, 4]}],
    }
    return mo.study.Plan(
        **options | {"seeds": 6, "seeds_per_cell": 3, "evaluations": 1000, "history": 2} | changes
    )


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("cells/*.npz")}


def test_results_depend_on_seed_and_settings_alone(tmp_path):
    study = mo.study.run(plan(), tmp_path)
    alone = mo.run(
        mo.problems.get("uf1"), 4, algorithm=mo.MOGNDO(leader_pressure=4), evaluations=1000
    )
    assert_same(study.result("uf1", "mogndo leader_pressure=4")[4], alone)
    rows = pd.DataFrame(study.rows())
    row = rows.query("problem == 'uf1' and leader_pressure == 4 and seed == 4")
    assert len(rows) == 24 and row.igd.item() == mo.metrics.igd(
        alone.front()[1], mo.problems.get("uf1").pareto_front()
    )


def test_full_disk_damage_and_changed_plans(tmp_path, monkeypatch):
    sync, calls = os.fsync, []

    def filling(descriptor):
        calls.append(1)
        if len(calls) > 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", filling)
        mo.study.run(plan(), tmp_path / "a")
    kept = stamps(tmp_path / "a")
    assert len(kept) == 3 and mo.study.load(tmp_path / "a").missing == 15
    (tmp_path / "a" / "cells" / kept.popitem()[0]).write_bytes(b"half a file")
    assert (
        mo.study.run(plan(), tmp_path / "a").rows() == mo.study.run(plan(), tmp_path / "b").rows()
    )
    assert kept.items() <= stamps(tmp_path / "a").items()
    changed = mo.study.run(plan(evaluations=500), tmp_path / "a")
    assert {row["evaluations"] for row in changed.rows()} == {500}


@pytest.mark.parametrize("traceable", [True, False])
def test_edited_code_and_captured_data_change_a_problem(traceable, tmp_path):
    def make(data):
        return mo.Problem(lambda x: x * data[:2] + data.sum(), BOX, traceable=traceable)

    data = np.arange(5000.0)
    cells = [
        study_cells(make(d), tmp_path) for d in (data, data.copy(), np.where(data == 4000, 0, data))
    ]
    assert cells[0] == cells[1] and list(map(len, cells)) == [1, 1, 2]
    edits = (mo.Problem(fn, BOX, traceable=traceable) for fn in (lambda x: x * 2, lambda x: x * 3))
    assert [len(study_cells(problem, tmp_path)) for problem in edits] == [3, 4]


def test_failing_problems_are_reported_and_labels_stay_text(tmp_path):
    problems = [
        mo.Problem(lambda x: x[0] / 0 + {}["key"], BOX, name="broken"),
        mo.Problem(lambda x: 1 / 0, BOX, traceable=False, name="crashing"),
        troubled().replace(name=NASTY, objective_names=["$\\frac", "_b"]),
        troubled(g=(1, 0)).replace(name="infeasible"),
    ]
    algorithms = [{"name": "mogndo", "label": "=A_1"}, {"name": "mogndo", "leader_pressure": 3}]
    study = mo.study.run(plan(problems=problems, algorithms=algorithms), tmp_path)
    assert study.problems == [NASTY, "infeasible"]
    assert (
        "KeyError" in study.failures["broken"]
        and "ZeroDivision" in study.failures["=A_1 on crashing"]
    )
    out = mo.study.report(tmp_path, holm=True)
    assert len(list(out.glob("*.png"))) == 4
    assert set(pd.read_csv(out / "tables.csv").algorithm) == {"'=A_1", "mogndo leader_pressure=3"}
    assert r"\$x_1\$ \& {α} \|" in (out / "tables.md").read_text("utf-8")
    if not shutil.which("pdflatex"):
        pytest.skip("all passed, but there is no pdflatex to compile the tables")
    subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"],
        cwd=out,
        check=True,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('problems = ["zdt1"]\nseed = 3', "Did you mean 'seeds'"),
        ('problems = ["zdt11"]', "Did you mean 'zdt1'"),
        ('problems = [{name = "dtlz2", objectives = 4}]', "num_objectives"),
        ('problems = ["zdt1"]\nalgorithms = [{name = "mogndo", inflaton = [0.1]}]', "inflation"),
        ('problems = ["zdt1", "zdt1"]', "twice"),
        ('problems = ["absent.py:problem"]', "no Python file"),
        ('problems = ["zdt1"]\nseeds = [1, 1]', "all different"),
        ('problems = ["zdt1"]\nseeds = 1e12', "100,000"),
        ('problems = ["zdt1"\nseeds = 3', "line 2"),
        ("", "problems is empty"),
    ],
)
def test_bad_plans_are_refused_before_any_work(tmp_path, capsys, text, message):
    (tmp_path / "plan.toml").write_text(text)
    assert mogndo(["study", str(tmp_path / "plan.toml"), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_plan_encodings(tmp_path, encoding):
    (tmp_path / "plan.toml").write_bytes(
        '# für\r\nproblems = [{name = "zdt1", label = "Größe"}]\r\n'.encode(encoding)
    )
    problems = mo.study.Plan.from_file(tmp_path / "plan.toml").problems
    assert mo.study.run(plan(problems=problems, seeds=1), tmp_path / "out").problems == ["Größe"]


@pytest.mark.release
def test_gradients_and_pareto_sets_in_a_study(tmp_path):
    study = mo.study.run(
        plan(
            problems=["mmf1"],
            algorithms=[{"name": "mogndo", "gradient": True}],
            seeds=1,
            evaluations=3000,
        ),
        tmp_path,
    )
    (row,) = study.rows()
    assert row["gradients"] > 0 and 0 < row["igdx"] < 0.5 and row["psp"] > 1


@pytest.mark.release
def test_quick_paper_study(tmp_path):
    plan = mo.study.Plan.from_file(paper_tables.PLAN)
    plan = dataclasses.replace(plan, problems=["zdt1", "uf1"], seeds=5, evaluations=2000)
    assert not mo.study.run(plan, tmp_path).failures
    mo.study.report(tmp_path)
    table = pd.read_csv(tmp_path / "report" / "tables.csv").query("indicator == 'igd'")
    assert len(table) == 20
    assert (
        table[table.best]["mean"].tolist()
        == table.groupby("problem", sort=False)["mean"].min().tolist()
    )
    runs = pd.read_csv(tmp_path / "report" / "runs.csv")
    np.testing.assert_allclose(
        table["mean"], runs.groupby(["problem", "algorithm"], sort=False).igd.mean()
    )
    assert set(runs.evaluations) == {2000}


def test_a_problem_from_a_file_goes_by_its_name(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import mogndo_jax as mo\n"
        "plain = mo.Problem(lambda x: (x[0], 1 - x[0]), ([0, 0], [1, 1]))\n"
        "named = plain.replace(name='hot mirror')"
    )
    problems = ["mine.py:named", "mine.py:plain"]
    plan = mo.study.Plan(problems, ["mogndo"], 1, 100, history=0, folder=tmp_path)
    study = mo.study.run(plan, tmp_path / "out", redo="hot mirror")
    assert study.problems == ["hot mirror", "mine.py:plain"]
    assert (
        "own units" in (mo.study.report(tmp_path / "out", pictures=None) / "tables.md").read_text()
    )
