"""We delete or replace only what we wrote, and no two runs write one file."""

import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import BOX, assert_same, line, mogndo

import mogndo_jax as mo

PYTHON = {"bounds": BOX, "traceable": False, "algorithm": "mogndo", "evaluations": 200}
QUICK = "--algorithm", "mogndo", "--evaluations", "500"
PROBLEMS = """
import mogndo_jax as mo
good = mo.Problem(lambda x: (x[0], 1 - x[0] + x[1]), ([0, 0], [1, 1]))
failing = good.replace(fn=lambda x: x * float("nan"))
infeasible = good.replace(constraints=lambda x: 1 + x[0])
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PROBLEMS)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def is_unchanged(before):
    return all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize("name", ["wing", "wing.npz"])
@pytest.mark.parametrize("text", ["", "mesh converged\nno line's end", "42\n"])
def test_a_simulators_own_log_is_left_alone(name, text):
    Path(f"{name}.log").write_text(text)
    before = contents()
    mo.run(line, 0, checkpoint=name, callback=lambda _: True, **PYTHON)
    assert_same(mo.run(line, 0, checkpoint=name, **PYTHON), mo.run(line, 0, **PYTHON))
    assert is_unchanged(before) and set(contents()) == {*before, Path(name)}


def test_a_log_that_the_simulator_begins_during_the_run_is_its_own():
    def simulator(x):
        with open("wing.log", "a") as file:
            print("solved", file=file)
        return line(x)

    mo.run(simulator, 0, checkpoint="wing", checkpoint_seconds=0, **PYTHON)
    assert Path("wing.log").read_text() == "solved\n" * 200


def test_a_checkpoint_keeps_its_mode_and_its_link():
    def modes_are_private(result):
        modes.update(stat.S_IMODE(path.stat().st_mode) for path in Path("vault").glob("run*"))

    Path("vault").mkdir()
    for name in ("run.npz", "all.csv", "result.npz"):
        Path(name).symlink_to(Path("vault", name))
    options, modes = PYTHON | {"checkpoint": "run.npz", "journal": "all.csv"}, set()
    mo.run(line, 0, callback=lambda _: True, **options)
    os.chmod("run.npz", 0o600)
    mo.run(line, 0, callback=modes_are_private, checkpoint_seconds=0, **options).save("result.npz")
    assert modes == {0o600} and len(pd.read_csv("vault/all.csv")) == 200
    assert all(path.is_symlink() for path in Path().glob("*.[nc]*"))
    assert mo.Result.load("vault/result.npz").evaluations == 200


@pytest.mark.parametrize(
    ("save", "rows"),
    [
        (lambda text: text[:-1], 400),
        (lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n")[:-2], 400),
        (lambda text: text + b"\n\n", 400),
        (lambda text: text[:-2], 399),  # within its last row
        (lambda text: text + b'0.5,0.5,,,1,"no me', 400),
        (lambda text: text.partition(b"\n")[0], 200),
    ],
)
def test_a_journal_loses_only_a_row_that_is_incomplete(save, rows):
    mo.run(line, 0, journal=(path := Path("all.csv")), **PYTHON)
    path.write_bytes(save(path.read_bytes()))
    mo.run(lambda x: (line(x), {"more": 1}), 1, journal=path, has_aux=True, **PYTHON)
    table = pd.read_csv(path)
    np.testing.assert_allclose(table["f2"], 1 - table["x1"] + table["x2"], equal_nan=False)
    assert len(table) == rows


@pytest.mark.parametrize(
    "other",
    [
        {"fn": lambda x: (x[0], 2 - x[0] + x[1])},
        {"fn": lambda x: (*line(x), x[1])},
        {"objective_names": ["mass", "sag"]},
        {"constraints": lambda x: x[0] - 0.5},
    ],
    ids=["values", "objectives", "names", "constraints"],
)
def test_another_problem_cannot_append_to_a_journal(other):
    mo.run(line, 0, journal="all.csv", **PYTHON)
    before = contents()
    with pytest.raises(ValueError, match="all.csv.*another path"):
        mo.run(mo.Problem(line, BOX).replace(**other), 0, journal="all.csv", **PYTHON)
    assert contents() == before


def test_a_problem_knows_its_own_journal_whatever_its_names():
    def function(v):
        return (v["seconds"], v["metal"] - v["seconds"]), {"h1": 5.0, "f3": v["seconds"]}

    variables = {"seconds": mo.Real(0, 1), "metal": mo.Choice({"=a": 1, 1: 2, "1": 3, "b\nc": 4})}
    options = PYTHON | {"bounds": None, "variables": variables, "has_aux": True}
    for names in (["error", "-g1"], None):
        for seed in (0, 1):
            mo.run(function, seed, objective_names=names, journal=f"{bool(names)}.csv", **options)
        assert len(pd.read_csv(f"{bool(names)}.csv")) == 400


@pytest.mark.parametrize("file", ["journal", "checkpoint"])
def test_a_second_run_on_a_file_is_refused_while_the_first_lasts(file):
    def start_another(result):
        with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="in use by another"):
            pool.submit(mo.run, line, 0, **PYTHON, **{file: "link"}).result()

    Path("link").symlink_to("shared")
    result = mo.run(line, 0, callback=start_another, **PYTHON, **{file: "shared"})
    assert result.evaluations == 200
    assert mo.run(line, 0, **PYTHON, **{file: "link"}).evaluations == 200


def test_a_table_that_a_checkpoint_began_with_is_not_its_journal():
    mo.run(line, 0, journal="all.csv", **PYTHON)
    with pytest.raises(ValueError, match="journal and initial name one file"):
        mo.run(line, 0, initial="all.csv", journal="all.csv", checkpoint="run.npz", **PYTHON)


@pytest.mark.parametrize("problem", ["failing", "infeasible"])
def test_a_run_without_a_front_keeps_the_earlier_result(problem):
    assert mogndo(["run", "mine.py:good", *QUICK, "--out", "o", "--no-picture"]) == 0
    before = contents()
    assert mogndo(["run", f"mine.py:{problem}", *QUICK, "--out", "o"]) == 1
    assert is_unchanged(before) and not mo.Result.load("o/unfinished/result.npz").mask.any()


def test_a_run_replaces_only_its_own_files(capsys):
    command = "run", "mine.py:good", *QUICK, "--out", "o"
    assert mogndo(command) == 0
    Path("o/.mogndo-files.json").unlink()  # as an earlier release left the folder
    assert mogndo([*command, "--seed", "1", "--no-picture"]) == 0
    assert not Path("o/front.png").exists()
    for name in ("front.png", "fronts.csv", "result.npz"):
        Path("o", name).write_text("mine")
        before = contents()
        assert mogndo(command) == 2 and contents() == before
        assert f"{name} would be replaced" in capsys.readouterr().err
        Path("o", name).unlink()


@pytest.mark.parametrize(
    "command",
    [
        "score o/fronts.csv --reference o/result.npz --csv o/fronts.csv",
        "score o/fronts.csv --reference o/result.npz --csv hard",
        "explore o/result.npz --out hard",
        "run mine.py:good --initial o/fronts.csv --out o",
        "run mine.py:good --initial hard --out o",
        "run mine.py:good --checkpoint new/result.npz --out new",
        "run mine.py:good --journal new/fronts.csv --out new",
    ],
)
def test_an_output_is_never_an_input(command, capsys):
    mogndo(["run", "mine.py:good", *QUICK, "--out", "o", "--no-picture"])
    os.link("o/result.npz", "hard")
    before = contents()
    assert mogndo(command.split()) == 2 and contents() == before
    assert "name one file" in capsys.readouterr().err


def test_a_report_removes_only_its_own_pictures():
    def report(problem):
        mo.study.run(mo.study.Plan([problem], ["mogndo"], seeds=2, evaluations=500, history=0), "s")
        return {path.name for path in mo.study.report("s").glob("fronts_*")}

    report("srn")
    Path("s/report/fronts_final.png").write_bytes(Path("s/report/fronts_srn.png").read_bytes())
    assert report("bnh") == {"fronts_bnh.png", "fronts_final.png"}
    Path("s/report/tables.tex").write_text("as in the paper")
    before = contents()
    with pytest.raises(ValueError, match="tables.tex would be replaced"):
        mo.study.report("s")
    assert contents() == before


def test_the_explorers_page_holds_no_folders_that_it_can_do_without(tmp_path):
    result = mo.run(line, 0, **PYTHON)
    paths = [tmp_path / "secret-client" / name for name in ("a/front.csv", "b/front.csv")]
    for path in paths:
        result.to_csv(path)
    for files, shown in ((paths[:1], "front.csv"), (paths, "b/front.csv")):
        assert mogndo(["explore", *map(str, files), "--out", "page.html"]) == 0
        page = Path("page.html").read_text()
        assert shown in page and "secret-client" not in page
