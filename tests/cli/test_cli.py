"""The command and the built wheel."""

import os
import re
import shutil
import zipfile
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from support import mogndo, python

import mogndo_jax as mo

ROOT = Path(__file__).parents[2]
QUICK = ["--algorithm", "mogndo", "--evaluations", "1000"]
USER_FILE = """
import mogndo_jax as mo
def beam(x):
    return x[0], 1 - x[0] + x[1]
problem = mo.Problem(beam, ([0, 0], [1, 1]), objective_names=["cost $", "risk $"])
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_writes_fronts_that_score_reads(capsys):
    assert mogndo(["run", "zdt1", "--runs", "3", *QUICK]) == 0
    assert "Hypervolume" in capsys.readouterr().out and Path("results/zdt1/front.png").exists()
    assert (
        mogndo(
            [
                "score",
                "results/zdt1/fronts.csv",
                "results/zdt1/result.npz",
                "--problem",
                "zdt1",
                "--csv",
                "s.csv",
            ]
        )
        == 0
    )
    fronts = [
        run[["f1", "f2"]].to_numpy()
        for _, run in pd.read_csv("results/zdt1/fronts.csv").groupby("run")
    ]
    expected = [moocore.igd(f, mo.problems.get("zdt1").pareto_front()) for f in fronts]
    np.testing.assert_allclose(pd.read_csv("s.csv").igd, expected * 2)
    assert (
        mogndo(["run", "zdt1", "--no-picture", *QUICK]) == 0
        and Path("results/zdt1-2/fronts.csv").exists()
    )


def test_users_file_and_starting_points(capsys):
    Path("mine.py").write_text(USER_FILE)
    Path("start.csv").write_bytes("a;b\r\n0,5;0\r\n".encode("utf-16"))
    assert (
        mogndo(
            ["run", "mine.py:problem", "--initial", "start.csv", "--out", "out", *QUICK[:3], "100"]
        )
        == 0
    )
    assert [0.5, 0.5] in pd.read_csv("out/fronts.csv")[["cost $", "risk $"]].to_numpy().tolist()
    for reference, message in (
        ("mine.py:beam", "mo.Problem(beam"),
        ("mine.py:problm", "Did you mean"),
        ("zdt7", "Choose from"),
    ):
        assert mogndo(["run", reference]) == 2 and message in capsys.readouterr().err


def test_one_bad_file_does_not_hide_the_others(capsys):
    Path("good.txt").write_text("1 3\n2 2\n3 1\n")
    assert mogndo(["score", "absent.txt", "good.txt", "--reference", "good.txt"]) == 2
    printed = capsys.readouterr()
    assert "absent.txt" in printed.err and re.search(
        r"good.txt +3 +0 +0 +0 +0 +1 +0.46", printed.out
    )


def test_wheel_works_outside_the_checkout(tmp_path):
    shutil.copytree(ROOT / "mogndo_jax", "source/mogndo_jax")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "source")
    zipfile.ZipFile(next(Path("dist").glob("*.whl"))).extractall("site")
    outside = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    printed = python(
        "-c",
        "import mogndo_jax as mo; print(mo.__file__, mo.problems.get('osy').pareto_front().shape)",
        **outside,
    )
    assert printed.startswith(str(tmp_path / "site")) and "(1000, 2)" in printed
    assert "welded_beam" in python("-m", "mogndo_jax", "list", **outside)


@pytest.mark.parametrize("flag", ["yield", "2"])
def test_a_reference_may_have_objectives_to_maximize(flag, tmp_path):
    (tmp_path / "best.csv").write_text("cost,yield\n0,0\n1,1\n")
    (tmp_path / "mine.csv").write_text("yield,cost\n0.75,0.5\n")
    files = [str(tmp_path / name) for name in ("mine.csv", "best.csv", "out.csv")]
    arguments = ["score", files[0], "--reference", files[1], "--csv", files[2], "--maximize"]
    assert mogndo([*arguments, flag]) == 0
    assert pd.read_csv(files[2])["hypervolume"][0] == pytest.approx(0.6 * 0.85)
    assert mogndo([*arguments, "profit"]) == 2
