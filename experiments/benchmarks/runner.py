"""Measure sections of the results in the manual, and write each into its page.

With no name, it measures every section that this version of the package has not written yet, so an
interrupted call goes on where it ended. Runs are kept under `results/`: delete that folder after
changing an algorithm.
"""

import argparse
import importlib
import multiprocessing
import re
import tempfile
import textwrap
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import filelock

import mogndo_jax as mo
from experiments.benchmarks.pages import PAGES
from experiments.helpers.common import DOCS, hardware
from mogndo_jax._storage.writing import write_text

PAGE_OF = {section: name for name, page in PAGES.items() for section in page.headings}
STAMP = f"Measured with mogndo_jax {mo.__version__} "


def section_text(section: str) -> str:
    """Measure a section, and return its Markdown."""
    parts = importlib.import_module(f"experiments.benchmarks.{section}").measure()
    source = f"{STAMP}({hardware()}) by `python -m experiments.benchmarks {section}`."
    return "\n\n".join(
        part if part.startswith(("|", "#")) else textwrap.fill(part, 100, break_on_hyphens=False)
        for part in [source, *parts]
    )


def written(path: Path) -> dict[str, str]:
    """The texts of a page's sections, by their headings."""
    pieces = re.split(r"^## (.*)\n", path.read_text("utf-8"), flags=re.M) if path.exists() else []
    return dict(zip(pieces[1::2], map(str.strip, pieces[2::2]), strict=True))


def is_current(section: str, folder: Path) -> bool:
    name = PAGE_OF[section]
    text = written(folder / f"{name}.md").get(PAGES[name].headings[section], "")
    return text.startswith(STAMP + "(")


def publish(section: str, text: str, folder: Path) -> None:
    """Replace one section of a page. Another call may be writing another section."""
    page, path = PAGES[PAGE_OF[section]], folder / f"{PAGE_OF[section]}.md"
    with filelock.FileLock(Path(tempfile.gettempdir()) / "mogndo-benchmarks.lock"):
        texts = written(path) | {page.headings[section]: text}
        parts = [f"## {key}\n\n{texts[key]}" for key in page.headings.values() if key in texts]
        write_text(path, "\n\n".join([f"# {page.title}", *parts]) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PAGE_OF))
    parser.add_argument("--out", type=Path, default=DOCS / "results", help="default: docs/results")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in PAGE_OF]:
        parser.error(f"{unknown[0]!r} is no section. Choose from {', '.join(PAGE_OF)}.")
    for section in options.names or [s for s in PAGE_OF if not is_current(s, options.out)]:
        # A new process, so that no section finds another's programs in memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            text = process.submit(section_text, section).result()
        print(text, end="\n\n", flush=True)
        publish(section, text, options.out)
