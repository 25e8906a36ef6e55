"""The names in a checkpoint are a format, and do not follow Python's fields."""

from typing import NamedTuple

import pytest

from mogndo_jax._storage import state_names


def test_a_renamed_field_changes_no_stored_name(monkeypatch):
    class Points(NamedTuple):
        designs: int

    Points.__module__ = "mogndo_jax.renamed"
    with pytest.raises(KeyError, match="designs"):
        state_names.named_leaves({"own": Points(1)})
    monkeypatch.setitem(state_names._NAMES, "Points", "designs:x")
    assert state_names.named_leaves({"own": Points(1)}) == {"state.own.x": 1}
