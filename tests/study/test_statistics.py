"""The rank tests of a study's report, against SciPy and worked examples."""

import numpy as np
import pytest
from scipy import stats

from mogndo_jax.study import _statistics


def test_rank_tests():
    assert _statistics.holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    base = np.arange(10.0)
    others = [base - 20, base + 20, base, base + 4, np.full(10, np.inf), base + 0.5]
    assert 0.017 < stats.ranksums(base + 4, base).pvalue * 1.2 < 0.05
    assert _statistics.rank_sum_signs(base, others, adjust=False) == list("+-=--=")
    assert _statistics.rank_sum_signs(base, others, adjust=True) == list("+-==-=")
    ranks, p_value = _statistics.friedman(np.array([[1, 2, 3], [1, 3, 2], [1, 2, 3], [1, 2, 3]]))
    assert ranks.tolist() == [1, 2.25, 2.75] and p_value == pytest.approx(stats.chi2.sf(6.5, 2))
