"""Integer and binary variables."""

import numpy as np

from experiments.helpers import cases
from experiments.helpers.common import (
    Runs,
    median_volume,
    publish,
    table,
)


def main() -> None:
    problem, rows = cases.get("knapsack:50"), []
    exact, reducer = problem.pareto_front(), cases.get("speed_reducer")
    for name in ("mogndo-plus", "mogndo"):
        fronts = Runs(["knapsack:50"])("knapsack:50", label=name, algorithm=name)
        found = np.median([len(set(map(tuple, f)) & set(map(tuple, exact))) for f in fronts])
        share = median_volume([-f for f in fronts], -exact) / median_volume([-exact], -exact)
        gears = Runs(["speed_reducer"])("speed_reducer", label=name, algorithm=name)
        reference = reducer.pareto_front()
        gear_share = median_volume(gears, reference) / median_volume([reference], reference)
        rows.append([name, f"{found:g} of {len(exact)}", f"{share:.2%}", f"{gear_share:.2%}"])
    publish(
        "integers",
        "Integer and binary variables",
        "Medians of 30 seeds at 100,000 evaluations. The knapsack has 50 items and two profits; "
        "its exact front comes from dynamic programming. Hypervolumes are shares of the reference "
        "front's.",
        table(
            [
                "",
                "knapsack: exact points found",
                "knapsack: hypervolume",
                "speed reducer: hypervolume",
            ],
            rows,
        ),
    )


if __name__ == "__main__":
    main()
