"""Rank tests, against values worked by hand."""

import numpy as np

from mogndo_jax.study._statistics import holm


def test_holms_adjusted_values_never_fall_along_the_order():
    np.testing.assert_allclose(holm([0.04, 0.01, 0.03, 0.9]), [0.09, 0.04, 0.09, 0.9])
