"""Our own files, and those that earlier releases wrote."""

import csv
import json
import shutil
from pathlib import Path

import moocore
import numpy as np
import optax
import pandas as pd
import pytest
import released
from support import BOX, assert_same, assert_valid, numpy_line, scored_runs, troubled

import mogndo_jax as mo

STORED = Path(__file__).parents[1] / "stored"
CALLS = {
    "0.2.0": released.CHECKPOINTS | released.OWN,
    "0.3.0": released.CHECKPOINTS | released.OWN | released.THIRD,
    "0.4.0": released.CHECKPOINTS | released.OWN | released.THIRD | released.FOURTH,
}
pytestmark = pytest.mark.newest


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
        assert next(csv.reader(file))[:-1] == ["run", "'=1+1", "b, c", "Größe", "$"]
    sets = scored_runs(tmp_path / "batch.csv", batch.objective_names)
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


def test_file_names_are_harmless_and_distinct(tmp_path):
    problems = [troubled().replace(name=name) for name in ("../up", "/up", "Up", "up", "上", " ")]
    mo.study.run(mo.study.Plan(problems, ["mogndo"], 1, 100, history=0), tmp_path)
    names = {path.name.partition(".")[0] for path in tmp_path.glob("cells/*")}
    assert len(names) == 6 and all(name.replace("_", "").isalnum() for name in names)


@pytest.mark.release(but=["plus-traced*"])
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


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


# CI resumes every one of these files on the newest JAX, so the usual run takes only a few.
@pytest.mark.release(but=["*-equalities", "0.?.0-python", "*-mogndo", "*-own"])
@pytest.mark.filterwarnings("ignore:The run stopped early")
@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for name in CALLS["0.4.0"] for release in CALLS if name in CALLS[release]],
)
def test_checkpoints_of_formats_2_to_4_resume_where_they_stood(stored, release, name):
    (problem, options, _), path = CALLS[release][name], stored / release / f"{name}.npz"
    old = dict(np.load(path))
    options = {"evaluations": 6000, "checkpoint": path} | options
    first = mo.run(problem, 0, seconds=0, **options)
    assert 0 < first.evaluations - old["state.evaluations"] <= 300
    if "noise" not in name:
        part = "state.archive" if len(old["state.archive.f"]) > 1 else "state.population"
        archive = moocore.filter_dominated(old[f"{part}.f"][old[f"{part}.violation"] == 0])
        if name == "thresholds":
            archive = archive[archive[:, 0] <= 0.7]
        span = np.ptp(archive, axis=0) + 1e-9
        assert mo.metrics.igd_plus(first.front()[1] / span, archive / span) < 0.05 * (
            1 + (name == "five")
        )
    resumed = mo.run(problem, 0, **options)
    assert_valid(resumed)
    assert resumed.evaluations == options["evaluations"] or resumed.stop == mo.Stop.STALLED
    if "noise" not in name:
        x, f = resumed.front()
        np.testing.assert_allclose(f, problem(x), rtol=1e-5, atol=1e-5)


def test_results_and_studies_of_the_second_release_open():
    result = mo.Result.load(STORED / "0.2.0" / "result.npz")
    assert {row["metal"] for row in result.rows()} <= {"steel", "tin"}
    np.testing.assert_allclose(released.CHECKPOINTS["declared"][0](result.x), result.f, atol=1e-6)
    assert [row["seed"] for row in mo.study.load(STORED / "0.2.0" / "study").rows()] == [0, 1]


def test_results_and_studies_of_the_third_release_open():
    result = mo.Result.load(STORED / "0.3.0" / "result.npz")
    np.testing.assert_allclose(result.aux["mass"], result.x.sum(axis=1))
    assert [row["seed"] for row in mo.study.load(STORED / "0.3.0" / "study").rows()] == [0, 1]


def test_results_tables_and_studies_of_the_fourth_release_open(stored):
    folder, problem = stored / "0.4.0", released.PART
    batch = mo.Result.load(folder / "result.npz")
    assert batch.history.f.shape == (2, 2, 10, 2) and batch.thresholds[0, 0] == np.float32(0.9)
    np.testing.assert_allclose(problem(batch.x), batch.f, atol=1e-6)
    np.testing.assert_allclose(batch.aux["mass"], 2 * batch.x[..., 0])
    assert all(row["body.hollow.loss"] is None for row in batch.rows() if row["body"] == "solid")
    runs = scored_runs(folder / "batch.csv", batch.objective_names)
    assert list(runs.values()) == [run.front()[1].tolist() for run in batch]
    for name in ("front.csv", "journal.csv"):
        known = mo.Optimizer(problem, 0, algorithm="mogndo", initial=folder / name).result()
        table = pd.read_csv(folder / name)[["cost", "'=risk"]].to_numpy()
        best = np.unique(moocore.filter_dominated(table), axis=0)
        np.testing.assert_allclose(known.front()[1], best)
    study = mo.study.load(folder / "study")
    assert [row["seed"] for row in study.rows()] == [0, 1]
    runs = study.result(*study.problems, *study.algorithms)
    np.testing.assert_allclose(problem(runs.x), runs.f, atol=1e-6)


def test_a_journal_of_the_fourth_release_takes_further_rows(stored):
    path, problem = stored / "0.4.0/journal.csv", released.PART.replace(traceable=False)
    before = path.read_bytes()
    mo.run(problem, 1, algorithm="mogndo", evaluations=100, journal=path)
    assert path.read_bytes().startswith(before) and len(pd.read_csv(path)) == 200


def test_replicates_and_a_table_survive_an_upgrade(stored):
    optimizer = released.measured_twice(
        stored / "0.4.0/replicates.npz", pd.DataFrame(released.TABLE)
    )
    x = np.load(stored / "0.4.0/replicates-points.npy")
    np.testing.assert_array_equal(optimizer.pending, x[3:])
    assert [0.2, pytest.approx(0.8)] in optimizer.result().front()[1].tolist()


@pytest.mark.release
@pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])
@pytest.mark.parametrize("name", released.SURROGATES)
def test_a_surrogates_checkpoint_resumes_with_all_its_points(stored, release, name):
    path = stored / release / f"{name}.npz"
    before = np.load(path)["state.archive.x"][:12]
    options = {"algorithm": "surrogate", "evaluations": 24, "checkpoint": path}
    assert mo.run(released.SURROGATES[name], 0, **options).evaluations == 24
    np.testing.assert_array_equal(np.load(path)["state.archive.x"][:12], before)


@pytest.mark.parametrize("release", CALLS)
def test_a_users_own_memory_survives_an_upgrade(stored, release):
    (problem, options, _), path = released.OWN["own"], stored / release / "own.npz"
    wins = np.load(path)["state.memory.tally.wins"]
    mo.run(problem, 0, evaluations=6000, checkpoint=path, seconds=0, **options)
    assert wins <= np.load(path)["state.memory.tally.wins"] <= wins + 100 and wins > 100


def test_an_edit_is_noticed_across_an_upgrade(stored):
    def edited(x):
        return x[0], 1.1 - x[0] + x[1]

    options = {"evaluations": 6000, "checkpoint": stored / "0.3.0" / "screened.npz"}
    with pytest.raises(ValueError, match="function has changed"):
        mo.run(released.THIRD["screened"][0].replace(fn=edited, name="line"), 0, **options)


@pytest.mark.parametrize("release", CALLS)
def test_a_killed_run_of_an_earlier_release_keeps_its_journal(stored, release):
    folder = stored / release
    files = {"checkpoint": folder / "killed.npz", "journal": folder / "killed.csv"}
    before = pd.read_csv(files["journal"])
    result = mo.run(released.SIMULATOR, 0, evaluations=200, **files)
    after = pd.read_csv(files["journal"])
    assert len(before) == 47 and after[:47].equals(before)
    assert len(after.drop_duplicates(["a", "b"])) == len(after) == result.evaluations == 200
    assert result.failures == after["error"].notna().sum()
    assert not (folder / "killed.npz.log").exists()


def values(x):
    return np.column_stack(numpy_line(x))


def assert_finishes_with_true_values(optimizer, evaluations=1000):
    while not optimizer.done:
        optimizer.tell(values(optimizer.ask()))
    x, f = optimizer.result().front()
    np.testing.assert_allclose(f, values(x), atol=1e-12)
    assert optimizer.result().evaluations == evaluations


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        ("mogndo", "0.1.0/optimizer-mogndo-out"),
        ("mogndo", "0.2.0/optimizer-mogndo-out"),
        ("mogndo-plus", "0.2.0/optimizer-mogndo-plus-first"),
        ("mogndo-plus", "0.2.0/optimizer-mogndo-plus-out"),
        ("mogndo-plus", "0.4.0/optimizer-mogndo-plus-first"),
        *(
            (name, f"{release}/optimizer-{name}-out")
            for release in ("0.3.0", "0.4.0")
            for name in ("mogndo", "mogndo-plus", "surrogate")
        ),
    ],
)
def test_values_reach_the_points_that_an_earlier_release_handed_out(
    stored, algorithm, name, request
):
    if name == "0.1.0/optimizer-mogndo-out":  # its points are drawn again, to the last bit
        request.getfixturevalue("optimized")
    optimizer = released.optimizer(algorithm, stored / f"{name}.npz")
    x = np.load(stored / f"{name}-points.npy")
    optimizer.tell(values(x))
    found, f = optimizer.result().front()
    np.testing.assert_allclose(f, values(found), atol=1e-12)
    assert_finishes_with_true_values(optimizer, 24 if algorithm == "surrogate" else 1000)


def test_the_first_points_of_the_first_release_are_added(stored):
    """0.1.0 wrote no file before the first values, so nothing says that any point is out."""
    optimizer = released.optimizer("mogndo-plus", stored / "0.1.0/optimizer-first.npz")
    x = np.load(stored / "0.1.0/optimizer-first-points.npy")
    with pytest.raises(ValueError, match=r"add\(x, f\)"):
        optimizer.tell(values(x))
    optimizer.add(x, values(x))
    best = np.unique(moocore.filter_dominated(values(x)), axis=0)
    np.testing.assert_array_equal(optimizer.result().front()[1], best)
    assert_finishes_with_true_values(optimizer)


def test_points_that_cannot_be_drawn_again_are_added(stored):
    path = stored / "0.1.0/optimizer-mogndo-plus-out.npz"
    x, before = np.load(path.with_name(f"{path.stem}-points.npy")), path.read_bytes()
    for designs in (None, x):
        with pytest.raises(ValueError, match=r"add\(x, f\)"):
            released.optimizer("mogndo-plus", path).tell(values(x), x=designs)
    assert path.read_bytes() == before
    released.optimizer("mogndo-plus", path).add(x, values(x))
    optimizer = released.optimizer("mogndo-plus", path)
    assert np.all(optimizer.result().front()[1].min(axis=0) <= values(x).min(axis=0))
    assert_finishes_with_true_values(optimizer)


def assert_true_with_side_outputs(result, evaluations):
    x, f = result.front()
    np.testing.assert_allclose(f, values(x), atol=1e-12)
    evaluated = np.any(result.x != [0.5, 0], axis=1)
    np.testing.assert_allclose(result.aux["mass"][evaluated], result.x[evaluated].sum(axis=1))
    assert x[:, 0].min() >= 0.2 and result.evaluations == evaluations


@pytest.mark.release
@pytest.mark.parametrize(("release", "reported"), [("0.3.0", (11, 8)), ("0.4.0", (13, 7))])
def test_a_laboratory_goes_on_with_its_gaps_and_side_outputs(stored, release, reported):
    optimizer = released.laboratory(path := stored / release / "laboratory.npz")
    x = np.load(stored / release / "laboratory-points.npy")
    np.testing.assert_array_equal(optimizer.pending, np.vstack([x[1:130:2], x[130:-10]]))
    assert_true_with_side_outputs(before := optimizer.result(), 75)
    assert (before.mask.sum(), before.failures) == reported
    for row in [*optimizer.pending, *(new := optimizer.ask(140))]:
        told, aux = released.stressed(row) if row[1] <= 0.9 else (np.nan, None)
        optimizer.tell(told, x=row, aux=aux)
    assert len(np.unique([*x, *new], axis=0)) == 400
    assert_true_with_side_outputs(released.laboratory(path).result(), 400)


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])
def test_a_killed_run_keeps_its_logged_side_outputs(stored, release):
    options = released.simulation(stored / release)
    assert_true_with_side_outputs(result := mo.run(released.STRESSED, 0, **options), 200)
    journal = pd.read_csv(options["journal"])
    assert len(journal.drop_duplicates(["x1", "x2"])) == len(journal) == 200
    assert result.failures == journal["error"].count()


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])
def test_a_constraint_that_an_optimizer_was_never_told_holds_after_the_upgrade(stored, release):
    optimizer = released.constrained(stored / release / "constrained.npz")
    assert optimizer.result().front()[0][:, 0].min() >= 0.2
    assert_finishes_with_true_values(optimizer)
    assert 0.2 <= optimizer.result().front()[0][:, 0].min() < 0.22


def test_means_and_anchors_in_the_users_units_move_behind_the_wall(stored):
    path, options = (
        stored / "0.4.0" / "users-units.npz",
        {"algorithm": "mogndo", "evaluations": 6000},
    )
    old = dict(np.load(path))
    x, f = mo.run(released.IN_USERS_UNITS, 0, checkpoint=path, **options).front()
    measured = old["state.memory.base.tally.x"]
    assert len(x) > 3 and np.isclose(x[:, None], measured, 1e-5).all(axis=2).any(axis=1).all()
    truth = np.column_stack([x[:, 0], 5 + x[:, 0] - (np.log10(x[:, 1]) + 2) ** 2])
    np.testing.assert_allclose(f, truth, atol=0.01)
    rates = np.exp(np.load(path)["state.memory.anchors.x"][:, 1])
    np.testing.assert_allclose(rates, old["state.memory.anchors.x"][:, 1], rtol=1e-5)
