"""Reading other tools' tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from support import accepted, scored_runs

FRONT = [[0.1, 0.75], [0.25, 1500.5], [-0.5, 2e-05]]


def read(folder, content, **hints):
    path = folder / "front.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (points,) = scored_runs(path, **hints).values()
    return points


@given(
    st.sampled_from(
        [
            (",", "."),
            (", ", "."),
            (";", "."),
            (";", ","),
            ("\t", ","),
            ("\t", "."),
            (" ", "."),
            ("   ", ","),
        ]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
    st.sampled_from(["", "Größe der Front, Lauf 3", "% by MATLAB", "# 1 2"]),
    st.booleans(),
    st.booleans(),
)
def test_every_dialect_gives_the_same_points(
    tmp_path_factory, marks, encoding, newline, title, header, index
):
    rows = [
        [str(i)] * index + [str(v).replace(".", marks[1]) for v in row]
        for i, row in enumerate(FRONT)
    ]
    rows = [["id"] * index + ["Kosten", "Maß"]] * header + rows
    text = newline.join([title, *map(marks[0].join, rows), ""])
    assert read(tmp_path_factory.mktemp("dialect"), text.encode(encoding)) == FRONT


@pytest.mark.parametrize(
    "content",
    [
        pd.DataFrame(FRONT).to_csv(),
        pd.DataFrame(FRONT, index=[7, 3, 9], columns=["a", "b"]).to_csv(sep=";", decimal=","),
        "   1.0000000e-01   7.5000000e-01\n   2.5000000e-01   1.5005000e+03\n  -5.0000000e-01   "
        "2.0000000e-05\n",
        'sep=,\n"0,1","0,75"\n"0,25","1.500,5"\n"−0,5","2E-05"\n,\n',
        "a,note,b\n0.1,fine,0.75\n0.25,fine,1500.5\n-0.5,fine,2e-5",
        "x1,F2,F1\n9,.75,0.1\n9,1500.5,0.25\n9,2D-5,-0.5",
        ";;;\n;a;b;\n;0,1;0,75;\n;0,25;1 500,5;\n;-0,5;0,00002;\n",
    ],
)
def test_files_of_known_tools(tmp_path, content):
    assert read(tmp_path, content) == FRONT


def test_binary_matrices(tmp_path):
    np.save(tmp_path / "a.npy", FRONT)
    savemat(tmp_path / "a.mat", {"PopObj": FRONT})
    for name in ("a.npy", "a.mat"):
        assert read(tmp_path, (tmp_path / name).read_bytes()) == FRONT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n0.5,0.3\n", "line 1.*--no-header"),
        ("1,234;2,500\n", "line 1.*--decimal"),
        ("0,5;0.25\n", "line 1.*decimal mark"),
        ("0.1,0.9\n0.2,oops\n", "line 2.*not a number"),
        ("oops,0.9\n0.2,0.8\n", "line 1.*not a number"),
        ("0.1,0.9\n0.2,1e999\n", "line 2.*too large"),
        ("0.1,0.9\n0.2,NaN\n", "line 2.*not finite"),
        ("0.1,0.9\n0.2\n0.3,0.7\n", "line 2.*1 values"),
        ("0.1,0.2,0.3\n0.3,0.2,0.1\n", "3 columns.*--columns"),
        ("   1.0e+03 *\n 0.1 0.2\n", "line 1.*writematrix"),
        ("f1,f2\n", "no row of numbers"),
        ("", "no row of numbers"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"\x01\x02\x03", "not a text file"),
    ],
)
def test_doubt_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"front.txt.*{message}"):
        read(tmp_path, content)


def test_hints_and_limits(tmp_path):
    assert read(tmp_path, "0,1\n0.5,0.3\n", header=False) == [[0, 1], [0.5, 0.3]]
    assert read(tmp_path, "0,1\n0.5,0.3\n", header=True) == [[0.5, 0.3]]
    assert read(tmp_path, "0,1\n0.5,0.3\n1,0\n") == [[0, 1], [0.5, 0.3], [1, 0]]
    assert read(tmp_path, "1,234;2,500\n", decimal=",") == [[1.234, 2.5]]
    assert read(tmp_path, "a,b,c\n0.1,0.2,0.3\n", columns=["c", "1"]) == [[0.3, 0.1]]
    with pytest.raises(ValueError, match="50 MB"):
        read(tmp_path, b"1" * 50_000_001)


@pytest.mark.parametrize(
    ("flags", "notice"),
    [
        (["--columns", "cells,lid"], lambda: pytest.raises(ValueError, match="'3' is not one of")),
        ([], lambda: pytest.warns(UserWarning, match="1 of the 3 designs.*'cells'.*left out")),
    ],
    ids=["chosen columns", "named columns"],
)
def test_a_choices_label_may_have_been_through_a_spreadsheet(tmp_path, flags, notice):
    (tmp_path / "mine.py").write_text(
        "import mogndo_jax as mo\n"
        "variables = {'cells': mo.Choice([8, 2]), 'lid': mo.Choice([False, True])}\n"
        "def values(v):\n    return v['cells'], v['lid']\n"
        "problem = mo.Problem(values, variables=variables, traceable=False)"
    )
    (path := tmp_path / "designs.csv").write_text("cells,lid\n2.0,TRUE\n8,False\n")
    arguments = ["run", tmp_path / "mine.py", "--initial", path, *flags, "--out", tmp_path / "out"]
    arguments += ["--algorithm", "mogndo", "--evaluations", 100, "--no-picture"]
    accepted([*arguments, "--journal", tmp_path / "all.csv"])
    assert pd.read_csv(tmp_path / "all.csv")[["f1", "f2"]][:2].to_numpy().tolist() == [
        [2, 1],
        [8, 0],
    ]
    path.write_text(path.read_text() + "3,True\n")
    with notice():
        accepted(arguments)
