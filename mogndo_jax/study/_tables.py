"""Summarize one indicator over a study's runs."""

from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._reports.scoring import LARGER_IS_BETTER, TITLES, mean_and_deviation
from mogndo_jax.study._statistics import friedman, rank_sum_signs

Samples = dict[str, dict[str, np.ndarray]]  # problem -> algorithm -> one value for each run


class Entry(NamedTuple):
    """The statistics of one algorithm's runs on one problem."""

    runs: int
    mean: float
    deviation: float
    median: float
    best: bool  # whether no algorithm has a better mean
    sign: str  # "+", "-" or "=" against the baseline; empty where there is no comparison


class ScoreTable(NamedTuple):
    """One indicator's `entries` by problem and algorithm, with Friedman's ranks and p-value."""

    indicator: str
    algorithms: list[str]
    entries: dict[str, dict[str, Entry]]
    ranks: dict[str, float]
    p_value: float

    @property
    def title(self) -> str:
        better = "larger" if self.indicator in LARGER_IS_BETTER else "smaller"
        test = "" if np.isnan(self.p_value) else f"; Friedman's p = {self.p_value:.2g}"
        return f"{TITLES[self.indicator]} ({better} is better{test})"

    def tally(self, algorithm: str) -> str:
        """The numbers of wins, losses and ties against the baseline, as in "3/1/2"."""
        signs = [row[algorithm].sign for row in self.entries.values() if algorithm in row]
        return "/".join(str(signs.count(sign)) for sign in "+-=") if any(signs) else ""

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"indicator": self.indicator, "problem": problem, "algorithm": algorithm}
            | entry._asdict()
            # As words, since a spreadsheet takes a lone + or = for a formula.
            | {"sign": {"+": "better", "-": "worse", "=": "same", "": ""}[entry.sign]}
            for problem, row in self.entries.items()
            for algorithm, entry in row.items()
        ]


def samples(rows: list[dict[str, Any]], indicator: str) -> Samples:
    values: dict[str, dict[str, list[float]]] = {}
    for row in rows:
        values.setdefault(row["problem"], {}).setdefault(row["algorithm"], []).append(
            row[indicator]
        )
    return {p: {a: np.array(v) for a, v in row.items()} for p, row in values.items()}


def summarize(
    rows: list[dict[str, Any]], indicator: str, algorithms: list[str], baseline: str, *, holm: bool
) -> ScoreTable:
    direction = -1 if indicator in LARGER_IS_BETTER else 1
    entries = {}
    for problem, row in samples(rows, indicator).items():
        costs = {algorithm: direction * values for algorithm, values in row.items()}
        others = [algorithm for algorithm in row if algorithm != baseline and baseline in row]
        signs = (
            rank_sum_signs(costs[baseline], [costs[a] for a in others], adjust=holm)
            if others
            else []
        )
        sign = dict(zip(others, signs, strict=True))
        least = min(values.mean() for values in costs.values())
        entries[problem] = {
            algorithm: Entry(
                len(values),
                *mean_and_deviation(values),
                median=float(np.median(values)),
                best=bool(np.isfinite(least) and costs[algorithm].mean() == least),
                sign=sign.get(algorithm, ""),
            )
            for algorithm, values in row.items()
        }
    # Ranks need every algorithm's mean, so they leave out problems that lack one.
    means = [[row[a].mean if a in row else np.nan for a in algorithms] for row in entries.values()]
    complete = np.array([row for row in means if not np.isnan(row).any()])
    if not len(complete):
        return ScoreTable(indicator, algorithms, entries, {}, np.nan)
    ranks, p_value = friedman(direction * complete)
    return ScoreTable(
        indicator, algorithms, entries, dict(zip(algorithms, ranks.tolist(), strict=True)), p_value
    )
