"""Journals, tables and unasked results as a start."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
import support
from support import mogndo

import mogndo_jax as mo

VARIABLES = {
    "width": mo.Real(0, 1),
    "ribs": mo.Integer(0, 4),
    "metal": mo.Choice({"steel": 1.0, "#7 alloy": 2.0}),
}
NAMES = {"variables": VARIABLES, "objective_names": ["mass", "sag"]}
ALGORITHMS = {"mogndo-plus": 100, "surrogate": 12, "nsga2": 100}


def beam(p):
    return p["width"] + 0.1 * p["ribs"], (2 - p["width"]) / p["metal"] + 0.1 * (p["ribs"] - 2) ** 2


def sized(name):
    """With the population that it has in an `Optimizer`, so that both share their programs."""
    return support.ALGORITHMS[name]()


def watched(**keywords):
    seen = []

    def function(point):
        seen.append(tuple(point[name] for name in VARIABLES))
        return beam(point)

    return mo.Problem(function, traceable=False, **NAMES | keywords), seen


# The first row claims values that the function never gives, so a result shows that it was believed.
TABLE = pd.DataFrame(
    {
        "sag": [-1.0, 1.6, None, None],
        "remark": ["good", "", "broke", None],
        "metal": ["#7 alloy", "steel", "steel", "#7 alloy"],
        "mass": [0.25, 0.75, 0.5, None],
        "ribs": [1, 3, 0, 4],
        "width": [0.125, 0.5, 0.25, 0.75],
    }
)
BELIEVED = {"width": 0.125, "ribs": 1, "metal": "#7 alloy", "mass": 0.25, "sag": -1.0}


def written(form, folder):
    path, text = folder / "earlier.txt", TABLE.to_csv(index=False)
    header, _, body = text.partition("\n")
    contents = {
        "plain": text,
        "index": TABLE.to_csv(),
        "german": TABLE.to_csv(index=False, sep=";", decimal=","),
        "tabs and capitals": TABLE.rename(columns=str.upper).to_csv(index=False, sep="\t"),
        "roles": f"Beam trials\n\n{header}\noutput,note,input,output,input,input\n{body}",
        "totals": f"{text}# checked\nTotal,,,1.5,8,1.6\n",
    }
    if form == "frame":
        return TABLE.set_index("ribs")
    path.write_text(contents[form], "utf-16" if form == "german" else "utf-8")
    return path


FORMS = ["frame", "plain", "index", "german", "tabs and capitals", "roles", "totals"]


@pytest.mark.filterwarnings("ignore:.*is no design")
@pytest.mark.parametrize(("form", "algorithm"), list(zip(FORMS, itertools.cycle(ALGORITHMS))))
def test_whole_rows_are_believed_and_the_others_are_evaluated_first(form, algorithm, tmp_path):
    problem, seen = watched()
    budget, initial = ALGORITHMS[algorithm], written(form, tmp_path)
    result = mo.run(problem, 0, algorithm=sized(algorithm), evaluations=budget, initial=initial)
    assert seen[:2] == [(0.25, 0, 1.0), (0.75, 4, 2.0)] and len(seen) == budget
    assert (0.125, 1, 2.0) not in seen and BELIEVED in result.rows()


@pytest.mark.release
@pytest.mark.parametrize("algorithm", ["mogndo-plus", "surrogate"])
def test_a_traced_batch_takes_a_table(algorithm):
    budget = ALGORITHMS[algorithm]
    runs = mo.run_batch(
        beam, [0, 1], algorithm=algorithm, evaluations=budget, initial=TABLE, **NAMES
    )
    assert all(BELIEVED in run.rows() for run in runs)


@pytest.mark.release
def test_yesterdays_journal_is_todays_start(tmp_path):
    def limited(point):
        if point["ribs"] == 4:
            raise ArithmeticError("no, it\nbroke")
        return mo.Evaluation(beam(point), [0.3 - point["width"]])

    journal, seen = tmp_path / "yesterday.csv", []
    first = mo.run(limited, 0, traceable=False, evaluations=200, journal=journal, **NAMES)
    table = pd.read_csv(journal)
    optimizer = mo.Optimizer(key=1, evaluations=100, initial=journal, **NAMES)
    assert optimizer.result().rows() == first.rows()
    seen = optimizer.ask(100)[:, 0]
    failed = table["error"].notna()
    np.testing.assert_allclose(seen[: failed.sum()], table["width"][failed])
    assert mogndo(["explore", str(journal), "--columns", "mass,sag"]) == 0
    assert mogndo(["explore", str(journal)]) == 0


@pytest.mark.parametrize("algorithm", ["mogndo-plus", "surrogate"])
@pytest.mark.parametrize("traceable", [False, True])
def test_rows_outside_the_bounds_are_not_reported(algorithm, traceable):
    names = NAMES | {"variables": VARIABLES | {"width": mo.Real(0.2, 1)}}
    budget = ALGORITHMS[algorithm]
    with pytest.warns(UserWarning, match="1 of the 4 designs in initial lie outside.*'width'"):
        result = mo.run(
            beam,
            0,
            traceable=traceable,
            algorithm=sized(algorithm),
            evaluations=budget,
            initial=TABLE,
            **names,
        )
    x, f = result.front()
    assert len(x) and x[:, 0].min() >= 0.2 and f.min() >= 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="ribs"), r"lacks \['ribs'\], which are variables"),
        (lambda t: t.assign(width=[0.1, None, 0.3, 0.4]), "line 3: it has no value for 'width'"),
        (lambda t: t.assign(mass=[1, "1.o", 2, 3]), "line 3: mass is '1.o'"),
        (lambda t: t.rename(columns={"remark": "sag"}), "two columns 'sag'"),
        (lambda t: t[:0], "only a header"),
    ],
)
def test_a_flawed_table_is_refused_with_its_cause(change, message, tmp_path):
    change(TABLE).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(ValueError, match=message):
        mo.Optimizer(key=0, initial=tmp_path / "t.csv", **NAMES)


@pytest.mark.parametrize(
    ("table", "keywords", "missing"),
    [(TABLE.drop(columns="sag"), {}, "sag"), (TABLE, {"constraints": lambda p: -1.0}, "g1")],
)
def test_without_a_column_of_values_all_rows_are_evaluated(table, keywords, missing):
    problem, seen = watched(**keywords)
    with pytest.warns(UserWarning, match=f"no column for \\['{missing}'\\]"):
        mo.run(problem, 0, algorithm="nsga2", evaluations=100, initial=table)
    assert [point[0] for point in seen[:4]] == list(TABLE["width"])


@pytest.mark.parametrize("header", ["f2,x2,f1,x1", "values_1,params_x1,values_0,params_x0"])
def test_a_problem_without_names_has_numbered_columns(header):
    frame = pd.read_csv(io.StringIO(f"{header}\n4,0.2,3,0.1"))
    x, f = mo.Optimizer(([0, 0], [1, 1]), 0, initial=frame).result().front()
    assert x.tolist() == [[0.1, 0.2]] and f.tolist() == [[3, 4]]


@pytest.mark.release(but=["mogndo-plus", "nsga2"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_added_results_cost_nothing_and_replicates_are_averaged(algorithm, tmp_path):
    budget, design = 2 * ALGORITHMS[algorithm], {name: BELIEVED[name] for name in VARIABLES}

    def opened():  # each call comes as if from a new process
        path = tmp_path / "lab.npz"
        return mo.Optimizer(
            key=0, algorithm=algorithm, evaluations=budget, checkpoint=path, **NAMES
        )

    opened().add(design, [0.5, -4.0])
    assert opened().result().rows() == [design | {"mass": 0.5, "sag": -4.0}]
    for replicate in ([0.25, -1.0], [0.0, -1.0]):
        x = opened().ask(budget // 2)
        opened().add([design], pd.DataFrame([replicate[::-1]], columns=["sag", "mass"]))
        opened().add(np.c_[np.linspace(0, 1, 9), [[4, 0]] * 9], np.full((9, 2), 50.0))
        opened().tell(np.column_stack(beam(opened().unflatten(x))), x=x)
    result = opened().result()
    assert opened().done and result.evaluations == budget
    assert result.rows()[-1] == pytest.approx(design | {"mass": 0.25, "sag": -2.0})


@pytest.mark.parametrize("traceable", [False, True])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_replicates_in_a_table_are_averaged(algorithm, traceable):
    table = pd.DataFrame([BELIEVED | {"sag": sag} for sag in (-3.0, 0.5, -0.5)])
    budget = ALGORITHMS[algorithm]
    result = mo.run(
        beam,
        0,
        traceable=traceable,
        algorithm=algorithm,
        evaluations=budget,
        initial=table,
        **NAMES,
    )
    assert result.rows()[-1] == pytest.approx(BELIEVED)


def test_an_added_design_has_its_side_outputs_and_a_wrong_one_is_refused():
    optimizer = mo.Optimizer(key=0, **NAMES)
    optimizer.add([0.5, 1, 0], [1.0, 2.0], g=[-1.0], aux={"batch": 7})
    with pytest.raises(ValueError, match="Row 0 of x.*cannot take"):
        optimizer.add([0.5, 1.5, 0], [0.0, 0.0], g=[-1.0])
    with pytest.raises(ValueError, match="same columns"):
        optimizer.add([0.5, 2, 0], [0.0, 0.0])
    optimizer.add([0.5, 3, 0], [0.0, 0.0], g=[1.0])
    assert [(row["ribs"], row["batch"]) for row in optimizer.result().rows()] == [(1, 7)]


@pytest.mark.release(but=["*-mogndo-plus"])
@pytest.mark.parametrize("algorithm", ["mogndo-plus", "surrogate"])
@pytest.mark.parametrize("size", [1, 5])
def test_an_optimizer_is_done_when_no_design_is_left(algorithm, size, caplog):
    variables = {"a": mo.Integer(0, 3), "b": mo.Choice([0, 1, 2])}
    optimizer = mo.Optimizer(variables=variables, key=0, algorithm=algorithm, evaluations=200)
    optimizer.add(designs := [[0.0, 0.0]], [[0, 0]])
    while not optimizer.done:
        x = optimizer.ask(size)
        assert len(x)
        optimizer.tell(x * [1, -1], x=x)
        designs += x.tolist()
    assert sorted(designs) == [*map(list, itertools.product(range(4), range(3)))]
    assert optimizer.result().stop == mo.Stop.STALLED and "No design is left" in caplog.text
    with pytest.raises(ValueError, match="No design is left"):
        optimizer.ask()


def test_the_command_line_starts_from_a_table(tmp_path):
    (tmp_path / "t.csv").write_text("f2;x2;f1;x1\n-9;0,5;-9;1,5\n")
    flags = ["--initial", str(tmp_path / "t.csv"), "--out", str(tmp_path), "--no-picture"]
    assert mogndo(["run", "mmf1", "--evaluations", "100", *flags]) == 0
    assert mo.Result.load(tmp_path / "result.npz").front()[0].tolist() == [[1.5, 0.5]]


def test_a_second_header_row_says_which_columns_are_objectives(tmp_path, capsys):
    rows = "cost,speed,time,load\nobjective,variable,objective,variable\n1,5,2,6\n2,7,1,9\n"
    (tmp_path / "t.csv").write_text(rows)
    (tmp_path / "front.csv").write_text("cost,time\n1,2\n2,1\n")
    flags = ["--reference", str(tmp_path / "front.csv"), "--csv", str(tmp_path / "out.csv")]
    assert mogndo(["explore", str(tmp_path / "t.csv")]) == 0
    assert mogndo(["score", str(tmp_path / "t.csv"), *flags]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["igd"][0] == 0


@pytest.mark.parametrize(
    ("variable", "cell", "row"),
    [
        (mo.Simplex(2), [0.25, 0.75], [0.25, 0.75]),
        (mo.Choice({"a": (1, 2), "b": (3, 4)}), (3, 4), [1]),
    ],
)
def test_a_data_frames_records_may_hold_points_as_the_function_gets_them(variable, cell, row):
    frame = pd.DataFrame({"part": [cell], "t": [0.5]}).to_dict("records")
    optimizer = mo.Optimizer(variables={"t": mo.Real(0, 1), "part": variable}, key=0, initial=frame)
    assert optimizer.ask(1).tolist() == [[0.5, *row]]
