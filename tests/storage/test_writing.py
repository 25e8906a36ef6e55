"""Text stays text, and a torn file is mended."""

import pytest

from mogndo_jax._storage.journal import Journal
from mogndo_jax._storage.writing import inert


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "  =1"])
def test_whatever_a_spreadsheet_would_run_is_made_inert(text):
    assert inert(text) == f"'{text}" and inert(-1.0) == -1.0 and inert("a=b") == "a=b"


def test_a_journals_torn_last_line_is_cut_off(tmp_path):
    (path := tmp_path / "all.csv").write_text("a,f1,seconds,error\n1,2,0.5,\n3,")
    Journal(path, ["a"]).write([[5]], {"f1": [6]}, [""], 1)
    assert path.read_text() == "a,f1,seconds,error\n1,2,0.5,\n5,6,1,\n"
