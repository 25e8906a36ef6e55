"""UF1-UF10 under the CEC 2009 rules."""

from experiments.helpers import cases
from experiments.helpers.common import (
    Runs,
    geometric_mean,
    igds,
    publish,
    table,
)

# Mean IGD of the winner, MOEA/D, and of the best entry, from the organisers' final ranking.
CEC_WINNER = [
    0.00435,
    0.00679,
    0.00742,
    0.06385,
    0.18071,
    0.00587,
    0.00444,
    0.0584,
    0.07896,
    0.47415,
]
CEC_BEST = [0.00435, 0.00615, 0.00742, 0.02356, 0.01489, 0.00587, 0.00444, 0.0584, 0.04896, 0.15306]


def main() -> None:
    means = [igds(Runs(cases.UF)(case, evaluations=300_000), case).mean() for case in cases.UF]
    columns = [means, CEC_WINNER, CEC_BEST]
    rows = [
        *zip(cases.UF, *columns, strict=True),
        ["geometric mean", *map(geometric_mean, columns)],
    ]
    publish(
        "competition",
        "UF1-UF10 under the CEC 2009 rules",
        "Mean IGD of 30 runs of 300,000 evaluations. We report 100 points, where the rules allow "
        "150 for three objectives, and score on our own reference fronts, not the organisers' "
        "files. The default was tuned on these problems, at smaller budgets. Later reruns put the "
        "winner's UF6 far higher; with 0.059 there, its geometric mean is 0.033.",
        table(["", "ours", "winner (MOEA/D)", "best of 13 entries"], rows),
    )


if __name__ == "__main__":
    main()
