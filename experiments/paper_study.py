"""The paper's whole study: 35 problems, ten algorithms, 30 runs of 100,000 evaluations.

The same command resumes. `--quick` runs every algorithm briefly on two problems.
"""

import argparse
import dataclasses
import resource
import time
from pathlib import Path

import mogndo_jax as mo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    plan = mo.study.Plan.from_file(Path(__file__).with_name("paper.toml"))
    if options.quick:
        plan = dataclasses.replace(plan, problems=["zdt1", "uf1"], seeds=5, evaluations=2000)
    out = options.out or Path("results/paper-quick" if options.quick else "results/paper")

    began = time.monotonic()
    study = mo.study.run(plan, out)
    print(study, *study.failures.items(), sep="\n")
    ran = time.monotonic()
    print(f"Report: {mo.study.report(out)}")
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"{(ran - began) / 60:.1f} min to run, {(time.monotonic() - ran) / 60:.1f} min to report, "
        f"{(usage.ru_utime + usage.ru_stime) / 60:.1f} min of CPU, {usage.ru_maxrss / 1e6:.2f} GB "
        "at most"
    )
    raise SystemExit(bool(study.failures))


if __name__ == "__main__":
    main()
