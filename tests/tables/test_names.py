"""Values stay under their names, whatever those are and whichever way they travel."""

import json
import shutil
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import seams
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import BOX, accepted, line, read_exactly, result_of, scored_runs

import mogndo_jax as mo

OURS = ["run", "seconds", "error", "g1", "h1", "x1", "f1", "f2", "seed", "state", "valid", "max"]
AWKWARD = ["A-B", "A–B", "a", "A", " a", "a\nb", "a b", "a\rb", "1", "1.0", "True", "nan", "#1"]
AWKWARD += ["=1", "'=1", "'a", 'a, "b"', "a;b", "// 2", "Total", "\ufeffa", "values_0", "a\x00"]
TEXTS = st.sampled_from(OURS + AWKWARD) | st.text(min_size=1, max_size=5)
LABELS = st.lists(TEXTS | st.sampled_from(["", 1, 2.5, -1]), min_size=3, max_size=3, unique=True)
NAMES = {"objective_names": ["mass", "loss"], "variable_names": ["width", "height"]}
PAPER = {"algorithm": "mogndo", "evaluations": 100}


def explored(*arguments):
    """The titles of the columns that `mogndo explore` takes for objectives, and the whole page."""
    accepted(["explore", *arguments, "--out", page := arguments[0].with_name("page.html")])
    text = page.read_text("utf-8").partition('id="specification">')[2]
    chart = json.JSONDecoder().raw_decode(text)[0]
    (scatter,) = chart["vconcat"][0]["concat"]
    return [scatter["layer"][0]["encoding"][axis]["axis"]["title"] for axis in "xy"], chart


@settings(max_examples=60)
@given(st.lists(TEXTS, min_size=5, max_size=5, unique=True), LABELS, st.booleans())
@example(["error", "g1", "seconds", "run", "h1"], [1, "1", "'1"], True)
@example(["a\nb", "a b", "A", "a", "=1"], ["A-B", "A–B", "a\r\nb"], False)
def test_all_that_we_write_comes_back_unchanged(tmp_path_factory, names, labels, maximizes):
    (choice, real, first, second, extra), folder = names, tmp_path_factory.mktemp("names")
    sign = -1 if maximizes else 1

    def function(point):
        place = point[choice] + point[real]
        return mo.Evaluation((place, sign * (3 - place)), 0.2 - point[real]), {extra: 5.0}

    keywords = {
        "variables": {
            choice: mo.Choice(dict(zip(labels, range(3), strict=True))),
            real: mo.Real(0, 1),
        },
        "objective_names": [first, second],
        "maximize": [1] * maximizes,
    }
    problem = mo.Problem(function, has_aux=True, traceable=False, **keywords)
    journal, front = folder / "all.csv", folder / "front.csv"
    result = mo.run(problem, 0, journal=journal, **PAPER)
    result.to_csv(front)
    for path in (journal, front):
        known = mo.Optimizer(key=0, initial=path, **keywords, **PAPER).result()
        np.testing.assert_array_equal(np.hstack(known.front()), np.hstack(result.front()))
        (points,) = scored_runs(path, [first, second], maximize=keywords["maximize"]).values()
        assert sorted(points) == (result.front()[1] * [1, sign]).tolist()
    mo.run(problem, 1, journal=journal, **PAPER)
    assert len(pd.read_csv(journal)) == 200 and len(pd.read_csv(front)) == result.mask.sum()


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    """Of a problem with four plain names, one maximized objective, and a side output h1."""

    def function(x):
        return mo.Evaluation((x[0], x[0] - x[1]), 0.25 - x[0]), {"h1": 3.0}

    problem = mo.Problem(function, BOX, maximize=[1], has_aux=True, traceable=False, **NAMES)
    path = tmp_path_factory.mktemp("journal") / "all.csv"
    return problem, mo.run(problem, 0, journal=path, **PAPER), path


SAVED_AGAIN = {
    "copied": shutil.copy,
    "with an index": lambda old, new: read_exactly(old).to_csv(new),
    "in another order": lambda old, new: read_exactly(old).iloc[:, ::-1].to_csv(new, index=False),
    "in German": lambda old, new: read_exactly(old).to_csv(new, sep=";", decimal=",", index=False),
    "as a workbook": lambda old, new: read_exactly(old).to_excel(
        new, index=False, engine="openpyxl"
    ),
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_journal_says_what_its_columns_are_after_any_tool(journal, way, tmp_path):
    problem, result, original = journal
    SAVED_AGAIN[way](original, path := tmp_path / ("a.xlsx" if "book" in way else "a.csv"))
    assert explored(path)[0] == ["mass", "loss"]
    known = mo.Optimizer(problem, 0, initial=path, **PAPER).result()
    np.testing.assert_allclose(known.front()[1], result.front()[1])


def test_a_table_that_does_not_say_its_objectives_is_asked_for_them(journal, tmp_path):
    frame = read_exactly(journal[2])
    for columns in (["width", "height", "mass", "loss", "seconds", "error"], list(frame)[:4]):
        frame[columns].to_csv(path := tmp_path / "plain.csv", index=False)
        with pytest.raises(ValueError, match="--columns"):
            explored(path)
        assert explored(path, "--columns", "mass,loss")[0] == ["mass", "loss"]


def test_a_journal_without_a_legend_may_repeat_our_names(tmp_path):
    """As release 0.4.0 wrote it. The first row breaks its constraint."""
    rows = "0.25,0.5,0.25,1.25,0.25,0.1,\n0.5,0.25,0.5,0.75,0.0,0.1,\n"
    (path := tmp_path / "all.csv").write_text(f"g1,seconds,error,loss,g1,seconds,error\n{rows}")
    names = {"variable_names": ["g1", "seconds"], "objective_names": ["error", "loss"]}
    problem = mo.Problem(line, BOX, constraints=lambda x: 0.5 - x[0], traceable=False, **names)
    known = mo.Optimizer(problem, 0, initial=path, **PAPER).result()
    assert np.hstack(known.front()).tolist() == [[0.5, 0.25, 0.5, 0.75]]
    assert scored_runs(path, ["error", "loss"]) == {"": [[0.5, 0.75]]}
    mo.run(problem, 0, journal=path, **PAPER)
    assert pd.read_csv(path).shape == (102, 7)


def test_side_outputs_may_have_the_names_of_further_variables_and_objectives(tmp_path):
    problem = mo.Problem(
        lambda x: (line(x), {"x3": 1, "f3": 2}), BOX, has_aux=True, traceable=False
    )
    result = mo.run(problem, 0, journal=tmp_path / "all.csv", **PAPER)
    result.to_csv(tmp_path / "front.csv")
    for name in ("all.csv", "front.csv"):
        known = mo.Optimizer(problem, 0, initial=tmp_path / name, **PAPER).result()
        np.testing.assert_array_equal(known.front()[1], result.front()[1])
        assert explored(tmp_path / name)[0] == ["f1", "f2"]


Pair = namedtuple("Pair", "loss mass")
FORMS = {
    "frame": lambda mass, loss: pd.DataFrame({"Loss": [loss], " MASS": [mass]}),
    "series": lambda mass, loss: pd.Series({"Loss": loss, "Mass": mass}),
    "dict": lambda mass, loss: {"loss": loss, "Mass": mass, "remark": "fine"},
    "columns": lambda mass, loss: {"loss": [loss], "mass": [mass]},
    "records": lambda mass, loss: [{"loss": loss, "mass": mass}],
    "tuple": lambda mass, loss: Pair(loss, mass),
    "evaluation": lambda mass, loss: mo.Evaluation(pd.DataFrame({"loss": [loss], "mass": [mass]})),
}


@pytest.mark.parametrize("form", FORMS)
def test_whatever_has_names_is_matched_by_them(form):
    optimizer = mo.Optimizer(BOX, 0, **NAMES, **PAPER)
    (x,) = optimizer.ask(1)
    optimizer.tell(FORMS[form](1.0, 2.0), x=pd.Series({"Height": x[1], "WIDTH": x[0]}))
    optimizer.add(pd.DataFrame({"HEIGHT": [0.25], "width": [0.5]}), FORMS[form](0.5, 3.0))
    assert np.hstack(optimizer.result().front()).tolist() == [[0.5, 0.25, 0.5, 3], [*x, 1, 2]]


def test_names_that_do_not_fit_are_refused_with_those_that_would():
    optimizer = mo.Optimizer(BOX, 0, **NAMES, **PAPER)
    optimizer.ask(1)
    for values in (pd.DataFrame({"a": [1], "b": [2]}), pd.Series({"mass": 1, "lost": 2})):
        with pytest.raises(ValueError, match=r"lack.*'loss'.*\['mass', 'loss'\]"):
            optimizer.tell(values)
    with pytest.raises(ValueError, match="two columns 'mass'"):
        optimizer.tell({"Mass": 1, "MASS": 1, "loss": 2})
    assert len(optimizer.pending) == 1


def test_a_function_and_thresholds_may_name_their_values():
    def named(x):
        return pd.Series({"loss": 1 - x[0], "mass": x[0]})

    limits = pd.Series({"loss": 0.75, "Mass": 0.5})
    result = mo.run(named, 0, bounds=BOX, traceable=False, thresholds=limits, **NAMES, **PAPER)
    x, f = result.front()
    assert np.all(f[:, 0] == x[:, 0]) and result.thresholds.tolist() == [0.5, 0.75]


@pytest.mark.filterwarnings("ignore:.*h1 near 0")
@pytest.mark.parametrize("spare", [{"h1": [5.0, 7.0]}, {"g1": [1.0, -1.0]}, {"h1": [0.0, 2.0]}])
@pytest.mark.parametrize("traceable", [False, True])
def test_only_what_the_problem_has_is_a_constraint(spare, traceable):
    table = pd.DataFrame({"x1": [0.25, 0.5], "x2": 0, "f1": [-2.0, -1], "f2": [-1.0, -2], **spare})
    result = mo.run(line, 0, bounds=BOX, traceable=traceable, initial=table, **PAPER)
    assert result.front()[1].tolist() == [[-2, -1], [-1, -2]]


@pytest.mark.parametrize(
    ("options", "cell", "index"),
    [
        (["A-B", "A–B"], "A–B", 1),
        (["A–B", "A-B"], "A-B", 1),
        (["a", "A"], "A", 1),
        (["a b", "a\nb"], '"a\nb"', 1),
        (["x", "a\nb"], "a b", 1),
        (["x", 2], "2.0", 1),
        ([1, "1"], "1", None),
        (["ab", "AB"], "Ab", None),
    ],
)
def test_an_exact_label_comes_first_and_a_doubt_is_refused(options, cell, index, tmp_path):
    (path := tmp_path / "t.csv").write_text(f"kind,t\n{cell},0.5\n", "utf-8")
    keywords = {"variables": {"kind": mo.Choice(options), "t": mo.Real(0, 1)}, "initial": path}
    if index is None:
        with pytest.raises(ValueError, match="line 2: kind.*may be"):
            mo.Optimizer(key=0, **keywords, **PAPER)
    else:
        assert mo.Optimizer(key=0, **keywords, **PAPER).ask(1).tolist() == [[index, 0.5]]


def test_a_row_is_a_total_only_if_its_numbers_are(tmp_path):
    rows = [[0.1, 0.9], [0.3, 0.5], [0.6, 0.3], [0.9, 0.1]]
    lines = [
        f"{kind},{a},{b}" for kind, (a, b) in zip(["max", "avg", "sum", "max"], rows, strict=True)
    ]
    for end in ("", "Total,1.9,1.8", "max,0.9,0.9"):
        (path := tmp_path / "t.csv").write_text("\n".join(["pooling,f1,f2", *lines, end]))
        assert scored_runs(path) == {"": rows}


@pytest.mark.parametrize(
    ("title", "bad", "good"),
    [
        ("system_attrs_constraints:floor", 0.5, -0.5),
        ("system_attrs_constraints", "(-1.0, 2e-3)", "(-1.0, 0.0)"),
        ("feasible", False, True),
        ("is_valid", 0, 1),
        ("Failed", "yes", "no"),
        ("outcome", "infeasible", "ok"),
        ("CV", 0.25, 0.0),
        ("g1", 0.5, -0.5),
    ],
)
def test_rows_that_a_table_marks_as_invalid_do_not_count(title, bad, good, tmp_path, caplog):
    table = pd.DataFrame({"f1": [0.5, 0.0, 0.25], "f2": [0.25, 0.0, 0.5], title: [good, bad, good]})
    table.to_csv(path := tmp_path / "t.csv", index=False)
    assert scored_runs(path) == {"": [[0.5, 0.25], [0.25, 0.5]]}
    assert "1 rows that" in caplog.text and "--all-rows" in caplog.text
    assert len(scored_runs(path, all_rows=True)[""]) == 3


def test_a_mark_counts_in_a_sorted_front_and_a_violation_may_be_an_objective(tmp_path):
    (path := tmp_path / "t.csv").write_text("x,valid,f1,f2\n3.5,no,0.1,0.9\n2.5,yes,0.5,0.5\n")
    assert scored_runs(path) == {"": [[0.5, 0.5]]}
    path.write_text("cost,violation\n0.5,0.0\n0.25,1.5\n")
    assert scored_runs(path) == {"": [[0.5, 0], [0.25, 1.5]]}


def test_a_row_that_is_marked_as_invalid_is_not_believed():
    table = pd.DataFrame({"x1": [0.25, 0.5], "x2": 0.5, "f1": -1, "f2": -1, "valid": [False, True]})
    with pytest.warns(UserWarning, match="1 rows that 'valid' rules out"):
        optimizer = mo.Optimizer(BOX, 0, initial=table, **PAPER)
    assert optimizer.result().front()[0].tolist() == [[0.5, 0.5]]
    assert optimizer.ask(1).tolist() == [[0.25, 0.5]]


def test_advice_for_python_names_no_flag(tmp_path):
    (path := tmp_path / "t.csv").write_text('x1,x2\n"1,250",1\n')
    for initial in (path, pd.read_csv(path)):
        with pytest.raises(ValueError, match="1,250.*thousands=','") as refusal:
            mo.Optimizer((0, [2000, 2000]), 0, initial=initial)
        assert "--" not in str(refusal.value).removeprefix(str(path))


@pytest.mark.parametrize("ending", ["csv", "npz"])
@pytest.mark.parametrize("has_reference", [True, False])
def test_the_stored_sense_and_names_decide_a_score(ending, has_reference, tmp_path):
    """The second file lists the objectives in the other order, and has half of the yield."""
    x, cost = np.zeros((3, 1)), np.array([0.0, 0.5, 1])
    good = result_of(x, np.c_[cost, cost], objectives=["cost", "yield"], maximize=[1])
    poor = result_of(x, np.c_[cost / 2, cost], objectives=["yield", "cost"], maximize=[0])
    files = [tmp_path / f"{name}.{ending}" for name in ("good", "poor")]
    for result, path in zip((good, poor), files, strict=True):
        (result.to_csv if ending == "csv" else result.save)(path)
    reference = ["--reference", files[0]] * has_reference
    accepted(["score", *files, *reference, "--csv", tmp_path / "out.csv"])
    volumes = pd.read_csv(tmp_path / "out.csv")["hypervolume"]
    np.testing.assert_allclose(volumes, [0.46, 0.285])  # by hand, up to 1.1
    with pytest.raises(ValueError, match="disagree"):
        accepted(["score", *files, "--maximize", "cost"])


def test_thresholds_count_in_score_and_explore(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "import mogndo_jax as mo\n"
        "problem = mo.problems.get('zdt1').replace(thresholds=[0.25, None])"
    )
    (tmp_path / "t.csv").write_text("f1,f2\n0.25,0.5\n")
    measured = seams.measured_points(monkeypatch)
    accepted(["score", tmp_path / "t.csv", "--problem", tmp_path / "mine.py"])
    assert 0.24 < measured[0][1][:, 0].max() <= 0.25
    result = mo.run(line, 0, bounds=BOX, traceable=False, thresholds=[0.4375, None], **PAPER)
    result.save(tmp_path / "result.npz")
    assert "0.4375" in json.dumps(explored(tmp_path / "result.npz")[1])
