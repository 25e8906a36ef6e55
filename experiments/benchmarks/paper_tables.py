"""The paper's whole study: 35 problems, ten algorithms, 30 runs of 100,000 evaluations."""

import shutil
from pathlib import Path

import mogndo_jax as mo
from experiments.helpers.common import DOCS

PLAN, FOLDER = Path(__file__).with_name("paper.toml"), Path("results/paper")
PICTURES = ["boxes_1", "convergence_1", "fronts_zdt3"]
SHOWN = "## IGD", "## Hypervolume"


def reported_study() -> Path:
    """Run what the study still lacks, and return the folder of its report."""
    study = mo.study.run(mo.study.Plan.from_file(PLAN), FOLDER)
    if study.failures:
        raise RuntimeError(f"These cells of the study failed: {study.failures}")
    mo.study.report(FOLDER)
    return FOLDER / "report"


def measure() -> list[str]:
    report = reported_study()
    for name in PICTURES:
        shutil.copy(report / f"{name}.png", DOCS / "pictures")
    _, legend, *rest = (report / "tables.md").read_text("utf-8").strip().split("\n\n")
    parts = [f"{legend} The command leaves the other indicators' tables in `{report}`."]
    for heading, table in zip(rest[::2], rest[1::2], strict=True):
        if heading.startswith(SHOWN):
            parts += [f"#{heading}", table]
    return parts
