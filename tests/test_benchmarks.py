"""The runner of the benchmarks, and the pages that it keeps."""

import importlib.util

from experiments.benchmarks import runner
from experiments.benchmarks.pages import PAGES
from experiments.helpers.common import DOCS


def test_the_results_have_the_pages_and_sections_of_the_table():
    found = {path.stem: list(runner.written(path)) for path in (DOCS / "results").glob("*.md")}
    assert found == {name: list(page.headings.values()) for name, page in PAGES.items()}
    assert all(importlib.util.find_spec(f"experiments.benchmarks.{s}") for s in runner.PAGE_OF)


def test_a_section_is_replaced_in_its_place_and_the_others_stay(tmp_path):
    new = f"{runner.STAMP}(somewhere)\n\n### Part\n\n| a |"
    for section, text in [("policies", "old"), ("noise", "first"), ("policies", new)]:
        runner.publish(section, text, tmp_path)
    page = f"# Noise\n\n## Search under noise\n\nfirst\n\n## Policies\n\n{new}\n"
    assert (tmp_path / "noise.md").read_text() == page
    assert [s for s in runner.PAGE_OF if runner.is_current(s, tmp_path)] == ["policies"]
