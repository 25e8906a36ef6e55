"""Text stays text, and a torn file is mended."""

import csv

import numpy as np
import pytest
from support import BOX, line, result_of

import mogndo_jax as mo


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "  =1"])
def test_whatever_a_spreadsheet_would_run_is_made_inert(text, tmp_path):
    labels = {"variables": [text], "integers": [0], "choices": [(0, [text, "a=b"])]}
    result = result_of(np.array([[0.0], [1]]), np.array([[-1.0, 2], [2, -1]]), **labels)
    result.to_csv(tmp_path / "front.csv")
    with open(tmp_path / "front.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[0] == f"'{text}" and header[3].startswith("[mogndo ")
    assert rows == [[f"'{text}", "-1.0", "2.0", ""], ["a=b", "2.0", "-1.0", ""]]


def test_a_journals_torn_last_line_is_cut_off(tmp_path):
    whole = "x1,x2,f1,f2,seconds,error\n1,0,1,0,0.5,\n"
    (path := tmp_path / "all.csv").write_text(f"{whole}3,")
    options = {"algorithm": "mogndo", "evaluations": 100, "initial": [[0.5, 0.25]]}
    mo.run(line, 0, bounds=BOX, traceable=False, journal=path, **options)
    assert path.read_text().startswith(f"{whole}0.5,0.25,0.5,0.75,")
    assert [len(row) for row in csv.reader(path.read_text().splitlines())] == [6] * 102
