"""Several runs in one file, labels, and other tools' formats."""

import bz2
import csv
import gzip
import json
import lzma

import numpy as np
import pandas as pd
import pytest
import seams
from scipy.io import savemat
from support import accepted, mogndo, scored_runs, troubled

import mogndo_jax as mo

FIRST, SECOND = [[0.0, 1], [0.25, 0.5]], [[0.64, 0.2], [1, 0]]
WORSE = [[0.1, 1.5], [0.5, 0.75]]


def guessed_runs(path):
    """Each run's objectives where no problem names them, as `mogndo explore` draws them.

    Given as a `--reference`, the file must have the same points, pooled.
    """
    accepted(["explore", path, "--out", page := path.with_name("page.html")])
    text = page.read_text("utf-8").partition('id="specification">')[2]
    chart = json.JSONDecoder().raw_decode(text)[0]
    (scatter,) = chart["vconcat"][0]["concat"]
    across, up = (scatter["layer"][0]["encoding"][axis]["field"] for axis in "xy")
    runs = {}
    for row in chart["datasets"]["designs"]:
        runs.setdefault("" if across == "c0" else row["c0"], []).append([row[across], row[up]])

    (plain := path.with_name("plain.txt")).write_text("0.5 0.25\n")
    with pytest.MonkeyPatch.context() as patch:
        measured = seams.measured_points(patch)
        accepted(["score", plain, "--reference", path])
    assert measured[0][1].tolist() == sum(runs.values(), [])
    return runs


@pytest.fixture
def read(tmp_path):
    def read(content, names=("f1", "f2"), **hints):
        path = tmp_path / "front"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return scored_runs(path, names, **hints) if names else guessed_runs(path, **hints)

    return read


def lines(rows, before="", mark=","):
    return "".join(f"{before}{a}{mark}{b}\n" for a, b in rows)


def test_blank_lines(read):
    doubtful = "0 1\n0.25 0.5\n\n0.64 0.2\n1 0"
    with pytest.raises(ValueError, match="line 3.*--blank-lines"):
        read(doubtful)
    assert read(doubtful, blank_lines="runs") == {"0": FIRST, "1": SECOND}
    assert read(doubtful, blank_lines="ignore") == {"": FIRST + SECOND}
    assert read(lines(FIRST, mark=" ") + "\n\n" + lines(WORSE, mark=" ")) == {
        "0": FIRST,
        "1": WORSE,
    }
    for stray in ("\n", ",\n", "# note\n"):
        assert read(f"Title\n\na,b\n{lines(FIRST)}{stray}{lines(SECOND)}") == {"": FIRST + SECOND}
    for gap in ("\n", "a,b\n", "# next\n"):
        with pytest.raises(ValueError, match="--blank-lines"):
            read(f"a,b\n{lines(FIRST)}{gap}{lines(WORSE)}")


@pytest.mark.parametrize("name", ["Run", "set", "seed", "run_id", "Algorithm"])
def test_a_column_tells_runs_apart(read, name):
    content = f"{name},a,b\n{lines(FIRST, '7,')}{lines(SECOND, '8,')}"
    assert read(content) == read(content, None) == {"7": FIRST, "8": SECOND}


@pytest.mark.parametrize("name", ["algorithm", "who"])
def test_two_algorithms_with_the_same_run_numbers(read, name):
    content = (
        f"{name},run,a,b\n{lines(FIRST, '2opt,1,')}{lines(WORSE, 'ga,1,')}{lines(SECOND, 'ga,2,')}"
    )
    assert read(content) == {"2opt, 1": FIRST, "ga, 1": WORSE, "ga, 2": SECOND}


@pytest.mark.parametrize(
    "content",
    [
        "A,0,1\nB,0.25,0.5\n",
        "A,x,0,1\nB,y,0.25,0.5\n",
        "2opt,0,1\n3opt,0.25,0.5\n",
        "name,0,1\nA,0.0,1.0\nB,0.25,0.5\n",
        "a,b,note\n0,1,\n0.25,0.5,best\n",
    ],
)
def test_labels_are_no_values_and_no_header(read, content):
    assert read(content) == {"": FIRST}


def test_optunas_trials(read, caplog):
    trials = pd.DataFrame(
        {
            "number": range(4),
            "values_0": [None, 0, 0.25, None],
            "values_1": [None, 1, 0.5, None],
            "datetime_start": pd.Timestamp("2026-01-02 03:04:05.678"),
            "duration": pd.Timedelta(1.5, "s"),
            "params_x": [0.1, 0.2, 0.3, None],
            "state": ["FAIL", "COMPLETE", "COMPLETE", "RUNNING"],
        }
    )
    assert read(trials.to_csv()) == read(trials.to_csv(index=False), None) == {"": FIRST}
    assert "2 unfinished trials" in caplog.text


def test_our_own_fronts_give_their_objectives(read, tmp_path):
    problem = troubled().replace(variable_names=["seed", "b"], objective_names=["cost", "risk"])
    runs = mo.run_batch(problem, range(2), algorithm="mogndo", evaluations=500)
    expected = {str(number): run.front()[1].tolist() for number, run in enumerate(runs)}
    runs.to_csv(tmp_path / "fronts.csv")
    content = (tmp_path / "fronts.csv").read_text()
    renamed = content.replace("seed", "a")
    assert read(renamed) == read(renamed, None) == expected
    runs.save(tmp_path / "result.npz")
    assert read(content, None) == expected


def test_compressed_files_and_workbooks(read, tmp_path):
    for module in (gzip, lzma, bz2):
        packed = module.compress(lines(WORSE).encode())
        assert read(packed) == {"": WORSE}
        with pytest.raises(ValueError, match="damaged"):
            read(packed[:-9])
    with pytest.raises(ValueError, match="unpacks to more than 50 MB"):
        read(gzip.compress(b"0" * 50_000_001))
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame(FIRST, columns=["a", "b"]).to_excel(book, sheet_name="one", startrow=2)
        pd.DataFrame(SECOND).to_excel(book, sheet_name="two", index=False)
    assert read(path.read_bytes(), sheet="one") == {"": FIRST}
    assert read(path.read_bytes(), sheet="two", header=True) == {"": SECOND}
    for hints, message in (({}, "--sheet"), ({"sheet": "two"}, "--no-header")):
        with pytest.raises(ValueError, match=message):
            read(path.read_bytes(), **hints)


def test_matlabs_objects_are_refused_with_the_way_out(read, tmp_path):
    savemat(tmp_path / "a.mat", {"result": np.array([[1, {"objs": FIRST}]], object)})
    with pytest.raises(ValueError, match="PlatEMO.*writematrix"):
        read((tmp_path / "a.mat").read_bytes())


def test_the_command_names_each_run(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text(f"seed,a,b\n{lines(FIRST, '7,')}{lines(SECOND, '8,')}")
    assert mogndo(["score", str(path), "--problem", "zdt1"]) == 0
    assert "a.csv [8]" in capsys.readouterr().out


def test_a_row_of_units_does_not_hide_the_header(read):
    assert read(f"run,a,b\n-,kg,mm\n{lines(FIRST, '7,')}{lines(SECOND, '8,')}") == {
        "7": FIRST,
        "8": SECOND,
    }
    with pytest.raises(ValueError, match="'f2' has no values"):
        read("run,f1,f2\n1,0.5,\n2,0.25,\n")


def test_columns_follow_the_references_names(tmp_path):
    (tmp_path / "true.csv").write_text(f"cost,risk\n{lines(FIRST)}")
    (tmp_path / "ours.csv").write_text(f"risk,cost\n{lines(row[::-1] for row in FIRST)}")
    assert (
        mogndo(
            "score @/ours.csv --reference @/true.csv --csv @/out.csv".replace(
                "@", str(tmp_path)
            ).split()
        )
        == 0
    )
    assert pd.read_csv(tmp_path / "out.csv")["igd"][0] == 0


def test_a_bare_hash_ends_each_run(read):
    head = "# Problem = ZDT1\n# Objectives = 2\n"
    runs = [f"//NFE=100\n{lines(rows, mark=' ')}#\n" for rows in (FIRST, SECOND)]
    assert read(head + "".join(runs)) == {"0": FIRST, "1": SECOND}
    assert read(head + "".join(runs), blank_lines="ignore") == {"": FIRST + SECOND}
    with pytest.raises(ValueError, match="--blank-lines"):
        read(f"{lines(FIRST)}#\n{lines(SECOND)}")


@pytest.mark.parametrize("mark", [",", " ", "\t"])
@pytest.mark.parametrize(
    "comment",
    ["#", "# run 1", "# seed 42", "#set A", "% f1 f2 f3", '// "open', "# run,seed", "#1 2"],
)
def test_no_comment_makes_a_table_unreadable(read, mark, comment):
    table = lines(FIRST + SECOND, mark=mark)
    for content in (
        f"{comment}\n{table}",
        f"{table}{comment}",
        table.replace("\n", f" {comment}\n"),
    ):
        assert read(content, header=False) == {"": FIRST + SECOND}


def test_a_gap_that_is_taken_to_mean_nothing_is_told(read, caplog):
    assert read(f"{lines(FIRST)}#\n# some words\n#\n{lines(SECOND)}") == {"": FIRST + SECOND}
    assert "line 3" in caplog.text and "--blank-lines runs" in caplog.text


@pytest.mark.parametrize("above", ["", "a,b\n", "f1,f2\n", "A title\nf1,f2\nkg,mm\n"])
@pytest.mark.parametrize(
    "row",
    ["about 0,1", "0,~1", "０,1", "０．５,１", "0 kg,1", "?,1", "about 0,about 1", "<0.1,1e3"],
)
def test_a_first_row_with_a_typo_is_never_dropped_in_silence(read, caplog, above, row):
    line = f"line {above.count(chr(10)) + 1}"
    try:
        sets = read(f"{above}{row}\n{lines(WORSE)}")
    except ValueError as refusal:
        assert line in str(refusal)
    else:
        assert sets == {"": WORSE} and line in caplog.text and row == "about 0,about 1"


def test_a_header_may_hold_a_number_if_the_user_says_so(read):
    assert read(f"cost,2030\n{lines(WORSE)}", header=True) == {"": WORSE}
    assert read(f"Population,100\na,b\n{lines(WORSE)}") == {"": WORSE}


@pytest.mark.parametrize(
    "last", ["Total,1.89,1.7", "Mean:,0.47,0.43", "Yhteensä,1.89,1.7", ",1.89,1.7", "MIN,0,0"]
)
def test_a_summary_is_no_point(tmp_path, caplog, last):
    for name, end in (("plain", ""), ("summed", last)):
        rows = "".join(
            f"{label},{a},{b}\n" for label, (a, b) in zip("ABCD", FIRST + SECOND, strict=True)
        )
        (tmp_path / name).write_text(f"name,f1,f2\n{rows}{end}")
    files = [str(tmp_path / name) for name in ("plain", "summed", "out.csv")]
    assert mogndo(["score", *files[:2], "--problem", "zdt1", "--csv", files[2]]) == 0
    plain, summed = pd.read_csv(files[2]).drop(columns="file").to_numpy().tolist()
    assert plain == summed and "line 6 is left out" in caplog.text


@pytest.mark.parametrize("mark", [",", " "])
@pytest.mark.parametrize(
    "titles",
    [
        ("# run 1", "# run 2"),
        ("", "% Seed=42, 100 generations"),
        ("", "// Lauf 2"),
        ("# NSGA-II", "# MOEA/D"),
        ("f1{0}f2", "f1{0}f2"),
    ],
)
@pytest.mark.parametrize("second", [SECOND, [[0.3, 0.9], [0.2, 0.8]]])
def test_titles_between_runs_never_merge_them(read, mark, titles, second):
    parts = zip(titles, (FIRST, second), strict=True)
    content = "".join(f"{title.format(mark)}\n{lines(rows, mark=mark)}" for title, rows in parts)
    with pytest.raises(ValueError, match="--blank-lines runs"):
        read(content)
    assert list(read(content, blank_lines="runs").values()) == [FIRST, second]


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("size", [2, 9])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "columns",
    [
        {"a": [0.5, 0.1, 0.3], "seed": [1, 1, 1, 1, 2, 2, 2, 2, 2]},
        {"method": ["ga"] * 4 + ["de"] * 5, "a": [0.5, 0.1, 0.3]},
        {"pooling": ["max", "mean", "sum"], "run": [7, 8]},
        {"label": ["#1", "% 2", "// 3"], "state": ["FAIL", "COMPLETE"]},
        {"y1": [0.2, 0.4], "y2": [0.1, 0.5], "gap": [np.nan, 1.0]},
    ],
)
def test_no_name_or_label_in_our_own_file_changes_its_meaning(
    read, tmp_path, batch, size, named, columns
):
    f, names = (
        [[n / 10, 1 - n / 10] for n in range(size)],
        ["cost", "risk"] if named else ["f1", "f2"],
    )
    rows = [
        ({"run_": run} if batch else {})
        | {name: column[n % len(column)] for name, column in columns.items()}
        | dict(zip(names, f[n], strict=True))
        for run in range(1 + batch)
        for n in range(size)
    ]
    with open(tmp_path / "ours.csv", "w", newline="") as file:  # as `Result.to_csv` lays it out
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    content, expected = (tmp_path / "ours.csv").read_bytes(), {"0": f, "1": f} if batch else {"": f}
    assert read(content, names) == expected
    assert (size < 5 and named) or read(content, None) == read(content) == expected


@pytest.mark.parametrize("names", [["f1", "f2"], ["g1", "risk"]])
def test_a_journal_s_infeasible_rows_are_no_part_of_its_front(read, caplog, names):
    limits = "g1_" if "g1" in names else "g1"
    header = f"h2,{','.join(names)},{limits},h1,mass,seconds,error\n"
    rows = [
        "5,1,2,0,0,3,0.1,",
        "5,2,1,-inf,-0.01,3,0.1,",
        "5,0,0,0.5,0,3,0.1,",
        "5,,,,,,0.1,no mesh",
    ]
    content = header + "\n".join(rows) + "\n"
    assert read(content, names) == {"": [[1, 2]]}
    assert f"2 evaluations that break {limits} <= 0, |h1| <= 0.0001" in caplog.text
    assert read(content, names, tolerance=0.1) == {"": [[1, 2], [2, 1]]}
    with pytest.raises(ValueError, match="no front, but only evaluations that break"):
        read(header + rows[2] + "\n", names)


SAVED_AGAIN = {
    "blank lines": lambda text: f"{text}\n\n",
    "title": lambda text: f"Bracket, second try\n\n{text}",
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "trailing commas": lambda text: text.replace("\n", ",\n"),
}


@pytest.mark.parametrize("change", SAVED_AGAIN)
@pytest.mark.parametrize("failure", ["", "0.5,,,,0.1,no mesh\n"])
def test_our_own_files_keep_their_meaning_when_they_are_saved_again(read, change, failure):
    f = [[n / 10, 1 - n / 10] for n in range(1, 9)]
    result = "x1,seed,f1,f2\n" + "".join(f"{a},{int(a > 0.4)},{a},{b}\n" for a, b in f)
    assert read(SAVED_AGAIN[change](result)) == {"": f}
    rows = "".join(f"{a},{a},{b},{0.25 - a:.2f},0.1,\n" for a, b in f)
    journal = f"x1,f1,f2,g1,seconds,error\n{rows}{failure}"
    assert read(SAVED_AGAIN[change](journal)) == {"": f[2:]}


def test_a_journal_s_column_that_may_be_a_variable_or_a_constraint_is_named(read, caplog):
    assert read("g1,f1,f2,seconds,error\n5,1,2,0.1,\n4,3,3,0.1,\n") == {"": [[1, 2], [3, 3]]}
    assert "'g1' stands before the objectives" in caplog.text
