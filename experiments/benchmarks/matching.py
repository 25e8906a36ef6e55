"""From starting Python to NSGA-II's final front."""

import os
import subprocess
import sys
import tempfile

import numpy as np

from experiments.helpers import cases
from experiments.helpers.common import (
    Runs,
    hardware,
    igds,
    peer_igd,
    publish,
    seconds,
    table,
)

LADDER = [round(1000 * step * scale) for scale in (1, 10) for step in (1, 1.5, 2, 3, 5, 7)] + [
    100_000
]
WAITED_FOR = {
    **{f"zdt{n}": f"zdt({n}, {30 if n < 4 else 10})" for n in (1, 3, 4)},
    **{f"dtlz{n}": f"dtlz({n}, {size}, 3)" for n, size in ((1, 7), (2, 12), (7, 22))},
    **{f"uf{n}": f"cec2009({n}, False, 30)" for n in (1, 4, 8)},
}
SCRIPTS = {
    "ours": (
        "import mogndo_jax as mo; "
        "mo.run(mo.problems.get({case!r}), 0, evaluations={budget}).front()"
    ),
    "pygmo": (
        "import pygmo; problem = pygmo.problem(pygmo.{pygmo}); "
        "pygmo.algorithm(pygmo.nsga2(999, seed=0)).evolve(pygmo.population(problem, 100, seed=0))"
    ),
    "pymoo": (
        "from pymoo.algorithms.moo.nsga2 import NSGA2; from pymoo.optimize import minimize; "
        "from pymoo.problems import get_problem; "
        "minimize(get_problem({case!r}, n_var={size}), NSGA2(100), ('n_eval', 100_000), seed=0)"
    ),
}


def main() -> None:
    def process(script: str, cache: str = "off") -> float:
        unset = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        variables = {k: v for k, v in os.environ.items() if k not in unset} | {
            "MOGNDO_CACHE": cache
        }
        return seconds(
            lambda: subprocess.run([sys.executable, "-c", script], env=variables, check=True)
        )

    rows = []
    for case, native in WAITED_FOR.items():
        goal, runs = peer_igd("pygmo-nsga2", case), Runs([case])
        budget = next(
            b for b in LADDER if np.median(igds(runs(case, 11, evaluations=b), case)) <= goal
        )
        facts = {
            "case": case,
            "budget": budget,
            "pygmo": native,
            "size": cases.get(case).num_variables,
        }
        scripts = {name: script.format(**facts) for name, script in SCRIPTS.items()}
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (process(scripts["ours"], cache) for _ in range(2))
        pymoo = "" if case.startswith("uf") else f"{process(scripts['pymoo']):.1f}"
        rows.append(
            [
                case,
                f"{budget:,}",
                f"{cold:.1f}",
                f"{warm:.1f}",
                f"{process(scripts['pygmo']):.1f}",
                pymoo,
            ]
        )
    publish(
        "matching",
        "From starting Python to NSGA-II's final front",
        f"{hardware()}. Seconds of a whole process, each measured once. The peers run NSGA-II for "
        "100,000 evaluations. The default gets the smallest budget at which its median IGD (11 "
        "seeds) reaches that of pygmo's. pymoo has no UF problems.",
        table(["", "our budget", "cold cache", "warm cache", "pygmo", "pymoo"], rows),
    )


if __name__ == "__main__":
    main()
