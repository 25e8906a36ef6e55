"""Write what a paper needs from a study."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mogndo_jax._base.checks import require_known
from mogndo_jax._reports.figures import save
from mogndo_jax._reports.scoring import TITLES, UNITS_NOTE
from mogndo_jax._storage.outputs import OutputFolder
from mogndo_jax._storage.writing import write_csv, write_text
from mogndo_jax.study import _markup, _pictures, _tables
from mogndo_jax.study._store import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = "png", "pdf", "svg"
_RANKS_HEADER = "indicator", "algorithm", "rank", "p_value"


def report(
    folder: str | os.PathLike,
    *,
    baseline: str | None = None,
    holm: bool = False,
    pictures: str | None = "png",
) -> Path:
    """Write tables (Markdown, CSV, LaTeX) and pictures to `folder`/report, and return that path.

    Args:
        baseline: the algorithm that the others are tested against; the plan's first by default.
        holm: apply Holm's correction over the comparisons on each problem.
        pictures: "png", "pdf" or "svg"; None for none.

    Example:
        >>> plan = mo.study.Plan(["srn"], ["mogndo"], seeds=2, evaluations=500)
        >>> study = mo.study.run(plan, "sweep")
        >>> mo.study.report("sweep", pictures=None).name
        'report'
    """
    study, out = Study(folder), Path(folder) / "report"
    if not study.algorithms:
        raise ValueError(
            f"{folder} has no finished run: run the study again, and see its failures."
        )
    baseline = study.algorithms[0] if baseline is None else baseline
    require_known("baseline", baseline, study.algorithms)
    if pictures is not None:
        require_known("picture format", pictures, _FORMATS)
    rows = study.rows()
    tables = [
        _tables.summarize(rows, name, study.algorithms, baseline, holm=holm) for name in TITLES
    ]
    notes = _notes(study, baseline, holm=holm)
    ranks = [
        {"indicator": table.indicator, "algorithm": name, "rank": rank, "p_value": table.p_value}
        for table in tables
        for name, rank in table.ranks.items()
    ]
    writers: dict[str, Callable[[Path], None]] = {
        "tables.md": partial(write_text, text=_markup.markdown(tables, notes)),
        "tables.tex": partial(write_text, text=_markup.latex(tables, notes)),
        "tables.csv": partial(write_csv, rows=[row for table in tables for row in table.rows()]),
        "runs.csv": partial(write_csv, rows=rows),
        "friedman.csv": partial(write_csv, rows=ranks, header=_RANKS_HEADER),
    }
    drawings = _pictures.figures(study, _tables.samples(rows, "igd"))
    # Without a list of our files, a folder that has all the tables is an earlier release's report.
    earlier = [*writers, *(f"{name}.{ending}" for name in drawings for ending in _FORMATS)]
    files = OutputFolder(out, earlier if all((out / name).exists() for name in writers) else ())
    if pictures:
        writers |= {f"{name}.{pictures}": partial(_draw, draw) for name, draw in drawings.items()}
    files.require_ours(writers)
    for name, write in writers.items():
        with files.writing(name) as path:
            write(path)
    if pictures:
        files.remove(f"*.{pictures}", but=writers)
    return out


def _draw(draw: Callable[[], "Figure"], path: Path) -> None:
    save(draw(), path, dpi=200)


def _notes(study: Study, baseline: str, *, holm: bool) -> list[str]:
    notes = [
        "Mean (standard deviation) over the runs; the best mean is bold. Signs compare with "
        f"{baseline} by Wilcoxon's rank-sum test at 5 %"
        + (", with Holm's correction on each problem" if holm else "")
        + f": plus is better, minus worse. {UNITS_NOTE}"
    ]
    if pooled := [problem for problem in study.problems if not study.has_true_front(problem)]:
        notes.append(f"The best points of all runs stand in for the front of {', '.join(pooled)}.")
    estimated = {row["problem"] for row in study.rows() if row.get("hypervolume_exact") is False}
    if estimated:
        notes.append(f"Hypervolume is a Monte Carlo estimate on {', '.join(sorted(estimated))}.")
    if study.missing:
        notes.append(f"The study is incomplete: {study.missing:,} runs are missing.")
    return notes + [f"Failed: {label}. {message}" for label, message in study.failures.items()]
