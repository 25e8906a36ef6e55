"""On how many problems of the paper's study each algorithm has the best mean."""

import csv

from experiments.benchmarks.paper_tables import reported_study
from experiments.helpers.common import table

PAPERS_EIGHT = ["mogndo", "mopso", "mogwo", "mohho", "mssa", "moalo", "momvo", "moaos"]
INDICATORS = ["gd", "igd", "spacing", "maximum_spread"]


def measure() -> list[str]:
    report = reported_study()
    with (report / "tables.csv").open(encoding="utf-8") as file:
        cells = {(r["indicator"], r["problem"], r["algorithm"]): r for r in csv.DictReader(file)}
    problems = list(dict.fromkeys(problem for _, problem, _ in cells))
    groups = {
        "ZDT, DTLZ": problems[:7],
        "UF": problems[7:17],
        "engineering": problems[17:25],
        "CEC 2020": problems[25:],
    }

    def wins(indicator: str, group: list[str], ours: str, rivals: list[str]) -> str:
        best = max if indicator == "maximum_spread" else min
        means = [
            [float(cells[indicator, p, name]["mean"]) for name in (ours, *rivals)] for p in group
        ]
        won = [p for p, row in zip(group, means, strict=True) if row[0] == best(row)]
        return f"{len(won)}: {' '.join(won)}" if 0 < len(won) < len(group) else str(len(won))

    parts = []
    for ours, rivals in [
        ("mogndo", PAPERS_EIGHT[1:4]),
        *((name, PAPERS_EIGHT[1:]) for name in ("mogndo", "mogndo-authors", "mogndo-plus")),
    ]:
        rows = [
            [f"{label} ({len(group)})", *(wins(i, group, ours, rivals) for i in INDICATORS)]
            for label, group in groups.items()
        ]
        parts += [f"### {ours} against {', '.join(rivals)}", table(["", *INDICATORS], rows)]
    return ["A cell counts the problems on which the algorithm has the best mean.", *parts]
