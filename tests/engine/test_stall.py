"""The measure of progress behind `stall=`, which is a share of the front's range."""

import numpy as np
import pytest
from support import BOX

import mogndo_jax as mo


def stalls(earlier, later, tolerance, maximize=()):
    """Whether a run stops after its second generation, if the first two have these values."""
    tables = iter([earlier, later, later, later])
    result = mo.run(
        lambda x: np.resize(next(tables), (len(x), 2)),
        0,
        bounds=BOX,
        maximize=maximize,
        vectorized=True,
        traceable=False,
        algorithm="mogndo",
        evaluations=400,
        stall=100,
        stall_tolerance=tolerance,
    )
    assert result.stop == mo.Stop.STALLED and result.evaluations in (200, 300)
    return result.evaluations == 200


@pytest.mark.parametrize(("maximize", "gain"), [((), 0), ((0, 1), 0.5)])
def test_larger_values_are_a_gain_only_where_they_are_maximized(maximize, gain):
    assert stalls(np.eye(2), np.eye(2) + 1, gain, maximize)
    assert not gain or not stalls(np.eye(2), np.eye(2) + 1, gain - 1e-9, maximize)


def test_a_front_that_only_grows_longer_has_gained():
    old, new = np.array([[1.0, 1], [2, 0]]), np.array([[0.0, 2], [1, 1], [2, 0]])
    assert stalls(old, new, 0.5) and not stalls(old, new, 0.5 - 1e-9)
