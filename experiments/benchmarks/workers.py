"""How busy eight workers are."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import mogndo_jax as mo
from experiments.helpers.common import hardware, publish, table


def main() -> None:
    rows = []
    for budget in (600, 2000):
        for way in ("workers", "executor"):
            with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(8) as pool:
                options = {"workers": 8} if way == "workers" else {"executor": pool}
                rows.append(
                    [f"`{way}=`", budget, f"{_busy_share(Path(folder), budget, options):.1%}"]
                )
    publish(
        "workers",
        "How busy eight workers are",
        f"{hardware()}. Each evaluation sleeps for a log-normal time (median 0.06 s, sigma 1), "
        "with a checkpoint and a journal. The share is of the time from the first evaluation's "
        "start to the last one's end, with the programs compiled before. 600 evaluations come in "
        "generations of 10, and 2,000 of 100.",
        table(["", "evaluations", "busy"], rows),
    )


def _busy_share(folder: Path, budget: int, options: dict[str, Any]) -> float:
    def simulate(x: np.ndarray, median: float) -> tuple[float, float]:
        began = time.time()
        time.sleep(median * np.random.default_rng(x.view(np.uint64)).lognormal(0, 1))
        with open(folder / str(median), "a") as times:
            print(began, time.time(), file=times)
        return x[0], 1 - x[0] + x[1]

    for median in (0.001, 0.06):
        files = {"checkpoint": folder / f"{median}.npz", "journal": folder / f"{median}.csv"}
        problem = mo.Problem(simulate, ([0, 0], [1, 1]), args=median, traceable=False)
        mo.run(problem, 0, evaluations=budget, **files, **options)
    starts, ends = np.loadtxt(folder / "0.06").T
    return np.sum(ends - starts) / (8 * (ends.max() - starts.min()))


if __name__ == "__main__":
    main()
