"""Our own files, and those that earlier releases wrote."""

import csv
import json
from pathlib import Path

import numpy as np
import optax
import pandas as pd
import pytest
from support import BOX, assert_same, assert_valid, numpy_line, troubled

import mogndo_jax as mo
from mogndo_jax._storage.writing import file_name
from mogndo_jax._tables.tables import Hints, read_sets

STORED = Path(__file__).parents[1] / "stored"


def test_results_round_trip_and_export_with_names(tmp_path):
    problem = troubled().replace(variable_names=["=1+1", "b, c"], objective_names=["Größe", "$"])
    batch = mo.run_batch(problem, range(2), algorithm="mogndo", evaluations=500, history=2)
    batch.save(tmp_path / "batch.npz")
    loaded = mo.Result.load(tmp_path / "batch.npz")
    assert_same(loaded, batch)
    np.testing.assert_array_equal(loaded.history.f, batch.history.f)
    assert repr(loaded[1]) == repr(batch[1]) and list(pd.DataFrame(loaded.rows())) == [
        "run",
        "=1+1",
        "b, c",
        "Größe",
        "$",
    ]
    batch.to_csv(tmp_path / "batch.csv")
    with open(tmp_path / "batch.csv", encoding="utf-8") as file:
        assert next(csv.reader(file)) == ["run", "'=1+1", "b, c", "Größe", "$"]
    sets = read_sets(tmp_path / "batch.csv", "f", batch.objective_names, Hints())
    np.testing.assert_array_equal(sets["1"], batch[1].front()[1])


def test_newer_formats_are_refused(tmp_path):
    np.savez(
        tmp_path / "new.npz", header=json.dumps({"format": "mogndo_jax result", "version": 99})
    )
    with pytest.raises(ValueError, match="version 99.*upgrade"):
        mo.Result.load(tmp_path / "new.npz")


def test_files_of_format_1_open(tmp_path):
    """Never regenerate tests/stored: every later release must open these."""
    result = mo.Result.load(STORED / "result.npz")
    assert result.objective_names == ("cost", "risk") and result.history.f.shape == (2, 5, 2)
    np.testing.assert_allclose(result.f[:, 1], 1 - result.x[:, 0] + result.x[:, 1])
    assert [row["seed"] for row in mo.study.load(STORED / "study").rows()] == [0, 1]
    for kind in (mo.MOGNDO, mo.MOGNDOPlus):
        path = tmp_path / f"{kind.name}.npz"
        path.write_bytes((STORED / path.name).read_bytes())
        optimizer = mo.Optimizer(
            ([0, 0], [1, 1]), 0, algorithm=kind(), evaluations=1000, checkpoint=path
        )
        assert optimizer.result().evaluations == 300


def test_file_names_are_harmless_and_distinct():
    names = [file_name(text) for text in ("../up", "/up", "Up", "up", "上", "")]
    assert len(set(names)) == 6 and all(name.replace("_", "").isalnum() for name in names)


@pytest.mark.parametrize(
    ("name", "problem", "options"),
    [
        ("plus-traced", troubled(g=(0.2, -1), h=1), {"evaluations": 5000, "history": 5}),
        ("plus-three", mo.problems.get("dtlz2"), {"evaluations": 5000}),
        ("plus-gradient", troubled(), {"evaluations": 9000, "gradient": True}),
        (
            "mogndo-adam",
            troubled(),
            {"evaluations": 9000, "algorithm": "mogndo", "gradient": optax.adam(0.01)},
        ),
        (
            "mogndo-started",
            troubled(),
            {
                "evaluations": 9000,
                "algorithm": "mogndo",
                "gradient": True,
                "initial": [[0.5, 0.25]],
            },
        ),
        (
            "plus-small-budget",
            mo.Problem(numpy_line, BOX, traceable=False, vectorized=True),
            {"evaluations": 600},
        ),
    ],
)
def test_checkpoints_of_format_1_resume_with_their_archive_and_count(
    tmp_path, name, problem, options
):
    path, stored = tmp_path / "run.npz", np.load(STORED / f"{name}.npz")
    path.write_bytes((STORED / f"{name}.npz").read_bytes())
    first = mo.run(problem, 0, checkpoint=path, seconds=0, **options)
    assert 0 < first.evaluations - stored["state.evaluations"] <= 300
    archive = stored["state.archive.f"][stored["state.archive.violation"] == 0]
    assert mo.metrics.igd_plus(first.front()[1], archive) < 0.03
    resumed = mo.run(problem, 0, checkpoint=path, **options)
    assert_valid(resumed)
    assert resumed.evaluations == options["evaluations"]
