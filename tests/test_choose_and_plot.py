"""Choosing a design, and the pictures that show it."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pymoo.mcdm.pseudo_weights import PseudoWeights
from support import troubled

import mogndo_jax as mo

FIRST = np.linspace(0, 1, 101)
CONVEX = np.column_stack([FIRST, 1 - np.sqrt(FIRST)])


@pytest.fixture(scope="module")
def result():
    return mo.run(troubled(), 0, algorithm="mogndo", evaluations=2000, history=3)


def test_choices_have_closed_forms_in_any_units():
    for scale in ([1, 1], [1e6, 1e-3]):
        assert mo.choose.knee(CONVEX * scale) == 25  # where the slope is -1
        assert mo.choose.nearest(CONVEX * scale, np.multiply([0.49, 0.3], scale)) == 49
        assert mo.choose.pseudo_weights(CONVEX * scale, [1, 3]) == PseudoWeights(
            np.array([0.25, 0.75])
        ).do(CONVEX)
    assert mo.choose.knee(np.column_stack([FIRST, 1 - FIRST**2])) == 62  # no bulge: f1 = f2
    assert mo.choose.knee([[1, 2]]) == 0


def test_choices_respect_mask_and_maximizing(result):
    flipped = dataclasses.replace(
        result,
        f=result.f * np.array([-1, 1]),
        _labels=dataclasses.replace(result._labels, maximize=(0,)),
    )
    assert mo.choose.pseudo_weights(flipped, [3, 1]) == mo.choose.pseudo_weights(result, [3, 1])
    assert mo.choose.nearest(dataclasses.replace(result, mask=np.arange(100) < 5), [1, 0]) == 4
    with pytest.raises(ValueError, match="empty"):
        mo.choose.knee(dataclasses.replace(result, mask=np.zeros(100, bool)))


def test_plots_draw_the_data_on_the_callers_axes(result, tmp_path):
    _, (left, right) = plt.subplots(1, 2)
    assert mo.plot.front(result, left, reference=CONVEX, chosen=7) is left
    np.testing.assert_array_equal(left.collections[1].get_offsets(), result.front()[1])
    np.testing.assert_array_equal(left.collections[2].get_offsets(), result.f[7:8])
    assert mo.plot.convergence(result, right, reference=CONVEX).lines[0].get_xdata().tolist() == [
        600,
        1300,
        2000,
    ]
    many = np.random.default_rng(0).random((20, 5))
    assert mo.plot.front(many[:, :3], chosen=1).name == "3d"
    assert len(mo.plot.front(many, chosen=1).lines) == 21
    np.testing.assert_array_equal(
        mo.plot.scatter_matrix(many)[3, 1].collections[0].get_offsets(), many[:, [1, 3]]
    )
    mo.plot.animation(result).save(tmp_path / "front.gif", writer="pillow")
    assert pytest.importorskip("PIL.Image").open(tmp_path / "front.gif").n_frames == 3
    plt.close("all")
