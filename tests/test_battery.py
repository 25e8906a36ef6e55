"""One contract for every pair of a way to evaluate, an algorithm and a feature."""

import json

import crossings
import jax
import moocore
import numpy as np
import pytest
from crossings import ALGORITHMS, FEATURES, NOISE, THRESHOLD, TOLERANCE, WAYS
from support import assert_same, assert_valid, mogndo, read_exactly

import mogndo_jax as mo

CASES = crossings.all_pairs()
FURTHER = crossings.all_pairs(1)
USUAL = crossings.sample(CASES)
NEWEST = crossings.one_for_each_way(CASES + FURTHER)
TIED = 0.01  # Niching gives up a better point for one that is nearly as good, and elsewhere
NEAR = 0.1  # of IGD. The best single point has about 0.3
# The command learns a case's names and tolerance from this file, and the points to score against.
PROBLEM_FILE = """
import crossings, numpy as np, mogndo_jax as mo
problem = mo.Problem(
    lambda v: (v["t"], -v["t"]),
    front=lambda: np.load({front!r}),
    variables=crossings.uncoded_variables_of({features}),
    objective_names=["cost", "error"],
    tolerance=crossings.TOLERANCE,
    traceable=False,
)
"""


@pytest.mark.release(but=[*map(str, USUAL)])
@pytest.mark.newest(only=[*map(str, NEWEST)])
@pytest.mark.filterwarnings("ignore:The run stopped early")
@pytest.mark.parametrize("case", CASES + FURTHER, ids=str)
def test_the_contract(case, tmp_path):
    (algorithm, budget), log = ALGORITHMS[case.algorithm], tmp_path / "calls"
    if case.algorithm == "plain" and "equality" in case.features:
        # Nothing steers it along the band, so 40 points lose much of the front in every other seed.
        algorithm, budget = mo.MOGNDO(population_size=200, archive_size=600), 2 * budget
    if case.algorithm == "plain" and "noise" in case.features:
        budget *= 4  # it has no smoother, and spends most of a noisy run on repeated draws
    keywords = crossings.keywords_of(case, None if case.is_traced else log)
    options = {"algorithm": algorithm, "evaluations": budget, "initial": crossings.initial_of(case)}
    result = WAYS[case.way](keywords, tmp_path, **options)

    assert_valid(result)
    assert result.evaluations == budget and result.stop == mo.Stop.EVALUATIONS
    assert bool(result.failures) == ("failures" in case.features)
    true = assert_true_to_its_designs(case, mo.Problem(**keywords), result)
    assert_near_the_exact_front(case, true)
    assert_read_back(case, result, tmp_path)
    if not case.is_traced:
        calls = log.read_text().splitlines()
        if case.way == "resumed":  # its second start checks a few stored designs
            checks = slice(budget // 3, budget // 3 + len(calls) - budget)
            assert len(calls[checks]) <= 3 and {*calls[checks]} <= {*calls[: budget // 3]}
            del calls[checks]
        x, f, allowed = zip(*map(json.loads, calls), strict=True)
        assert len(x) == budget and all(allowed)  # so no stop has cost an evaluation
        assert result.failures == np.isnan(f).any(axis=1).sum()
        assert_nothing_is_wasted(case, np.array(x), np.array(f), true)
        assert_all_in_the_journal(case, np.array(x), np.array(f), tmp_path / "journal.csv")


def signs(case):
    return np.array([1, -1 if "maximize" in case.features else 1])


def is_feasible(case, t, equality):
    limits = [FEATURES[name].holds for name in case.features if FEATURES[name].holds]
    return all(holds(t) for holds in limits) and abs(equality - t / 2) <= TOLERANCE


def are_feasible(case, x):
    """The variable that the equality binds comes last."""
    other = x[:, -1] if "equality" in case.features else x[:, 0] / 2
    return [is_feasible(case, *pair) for pair in zip(x[:, 0], other, strict=True)]


def assert_true_to_its_designs(case, problem, result):
    """Returns the reported designs' objectives, without noise and to be minimized."""
    x, f = result.front()
    designs = [problem.unflatten(row) for row in x.astype(float)]
    true = np.array([crossings.objectives(v, case.features) for v in designs])
    np.testing.assert_allclose(
        f * signs(case), true, atol=3 * NOISE * ("noise" in case.features) + 1e-5
    )
    assert len(np.unique(x, axis=0)) == len(x)
    known = [design["t"] for design in crossings.initial_of(case._replace(features=("initial",)))]
    for row, v in enumerate(designs):
        assert crossings.may_be_called(v, case.features, np)
        rounding = [0, 1e-6, -1e-6] if case.is_traced else [0]
        assert any(
            is_feasible(case, v["t"] + e, v.get("equality", v["t"] / 2) - e) for e in rounding
        )
        if "aux" in case.features and not (
            {"known", "table"} & {*case.features} and v["t"] in known
        ):
            own = [leaf[row] for leaf in jax.tree.leaves(result.aux)]
            np.testing.assert_allclose(own, jax.tree.leaves(crossings.side_outputs(v)), atol=1e-6)
    return true


def assert_near_the_exact_front(case, true):
    t = np.array([t for t in np.linspace(0, 1, 200) if is_feasible(case, t, t / 2)])
    if "thresholds" in case.features:
        t = t[t <= THRESHOLD]
        assert true[:, 0].max() <= THRESHOLD + 3 * NOISE * ("noise" in case.features) + 1e-6
    assert moocore.igd(true, np.column_stack([t, 1 - t])) < NEAR


def problem_file(case, folder):
    text = PROBLEM_FILE.format(features=case.features, front=str(folder / "expected.npy"))
    (path := folder / "battery_problem.py").write_text(text)
    return path


def assert_scored_as(case, path, f):
    """`mogndo score` finds one run in the file, which has exactly the points f."""
    np.save(path.with_name("expected.npy"), f := f.astype(float))
    problem, out = problem_file(case, path.parent), path.with_name("scores.csv")
    assert mogndo(["score", path, "--problem", problem, "--csv", out]) == 0
    (scores,) = read_exactly(out).itertuples()
    assert (scores.points, scores.gd, scores.igd) == (len(f), 0, 0)
    # The spacing shows whether the same points are repeated.
    assert scores.spacing == pytest.approx(mo.metrics.spacing(f), rel=1e-9, nan_ok=True)


def assert_read_back(case, result, folder):
    result.save(folder / "front.npz")
    assert_same(loaded := mo.Result.load(folder / "front.npz"), result)
    np.testing.assert_equal(loaded.rows(), result.rows())
    result.to_csv(path := folder / "front.csv")
    (x, f), table, names = result.front(), read_exactly(path), list(result.variable_names)
    np.testing.assert_array_equal(table[["cost", "error"]], f)
    assert_scored_as(case, path, f)
    np.testing.assert_equal(mo.merge([loaded, result]).rows()[0], result.rows()[0])
    assert result.f[mo.choose.best(result, "cost"), 0] == f[:, 0].min()

    # A search that knows no objectives by these names asks for the file's designs first.
    for declare, rtol in ((crossings.variables_of, 1e-6), (crossings.uncoded_variables_of, 0)):
        options = {"variables": declare(case.features), "algorithm": "mogndo", "initial": path}
        with pytest.warns(UserWarning, match="its rows are evaluated"):
            again = mo.Optimizer(key=0, **options)
        np.testing.assert_allclose(again.ask(len(x)), x, rtol=rtol)
    if "conditional" not in case.features:  # --columns takes no empty cells
        flags = ["--initial", path, "--columns", ",".join(names), "--algorithm", "mogndo"]
        flags += ["--evaluations", len(x) + -len(x) % 100, "--journal", folder / "again.csv"]
        flags += ["--out", folder / "again", "--no-picture"]
        assert mogndo(["run", problem_file(case, folder), *flags]) == 0
        evaluated = read_exactly(folder / "again.csv")[names][: len(x)]
        assert evaluated.to_numpy().tolist() == table[names].to_numpy().tolist()


def assert_nothing_is_wasted(case, x, f, reported):
    if "noise" in case.features:
        return
    # A published algorithm takes the steps that it takes on a traced function, repeats included.
    assert case.algorithm == "plain" or len(np.unique(x, axis=0)) == len(x)
    f = f[are_feasible(case, x)]
    margin = TIED if case.algorithm == "niching" else 1e-12
    assert not any(np.any(np.all(f < point - margin, axis=1)) for point in reported)


def assert_all_in_the_journal(case, x, f, path):
    if case.way == "optimizer":  # it keeps none
        return
    journal = read_exactly(path)
    assert sorted(journal["t"]) == sorted(x[:, 0])
    written = journal[["cost", "error"]].dropna().to_numpy() * signs(case)
    assert sorted(written.tolist()) == sorted(f[~np.isnan(f[:, 0])].tolist())
    assert_scored_as(case, path, f[are_feasible(case, x)] * signs(case))


def test_every_pair_is_crossed():
    sets = [{case.way, case.algorithm, *case.features} for case in CASES]
    for feature in FEATURES:
        for other in [*WAYS, *ALGORITHMS, *FEATURES]:
            excluded = {(feature, other), (other, feature)} & crossings.EXCLUDED
            assert excluded or any({feature, other} <= each for each in sets)
    assert len({case[:2] for case in CASES}) == len(WAYS) * len(ALGORITHMS)
    for sample in (USUAL, NEWEST):
        seen = {name for case in sample for name in (case.algorithm, *case.features)}
        assert seen == {*ALGORITHMS, *FEATURES}
    assert sorted(case.way for case in NEWEST) == sorted(WAYS)
    assert {case.way for case in NEWEST if case.algorithm == "default"} > {"traced", "batch"}
