"""Rank tests between algorithms. In all of them, smaller values are better."""

from collections.abc import Sequence

import numpy as np

LEVEL = 0.05


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment for several comparisons."""
    order = np.argsort(p_values)
    stepped = np.asarray(p_values, dtype=float)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(stepped), 1)[np.argsort(order)]


def rank_sum_signs(
    baseline: np.ndarray, others: Sequence[np.ndarray], *, adjust: bool
) -> list[str]:
    """For each sample, "+" if significantly better than the baseline, "-" if worse, else "=".

    With `adjust`, the p-values get Holm's correction.
    """
    from scipy.stats import mannwhitneyu

    tests = [mannwhitneyu(sample, baseline) for sample in others]
    p_values = np.nan_to_num([test.pvalue for test in tests], nan=1)
    significant = (holm(p_values.tolist()) if adjust else p_values) < LEVEL
    return [
        ("+" if test.statistic < len(sample) * len(baseline) / 2 else "-") if differs else "="
        for sample, test, differs in zip(others, tests, significant, strict=True)
    ]


def friedman(table: np.ndarray) -> tuple[np.ndarray, float]:
    """Mean ranks of the columns over the rows, and Friedman's p-value (NaN where it has none)."""
    from scipy.stats import friedmanchisquare, rankdata

    ranks = rankdata(table, axis=1)
    testable = table.shape[0] > 1 and table.shape[1] > 2 and np.ptp(ranks) > 0
    return ranks.mean(axis=0), float(friedmanchisquare(*ranks.T).pvalue) if testable else np.nan
