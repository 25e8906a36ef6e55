"""The manual's code runs, and its examples come to what it says."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from support import python

import mogndo_jax as mo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = mo, mo.algorithms, mo.choose, mo.metrics, mo.optuna, mo.plot, mo.problems, mo.study
EXAMPLES = "tutorial.md", "sweep.md", "bearing.md", "policies.md"
SHORT = [p for p in PAGES if "```python" in p.read_text("utf-8") and p.name not in EXAMPLES]
AS_A_SCRIPT = """
import pathlib, sys, jax, mogndo_jax as mo
from test_docs import run_page
for name, value in run_page(pathlib.Path(sys.argv[1])).items():
    if isinstance(value, mo.Result):
        assert value.mask.any()
        print(name, value.f.tolist())
    elif isinstance(value, jax.Array) and value.dtype.name.startswith("float"):
        assert jax.numpy.isfinite(value).all()
        print(name, value.tolist())
"""
# The default would be compiled for each of this page's problems, which takes a minute.
CHEAPER = {
    "gradients.md": {
        "gradient=True, evaluations": "gradient=True, algorithm='nsga2', evaluations",
        "args=gap,": "args=gap, algorithm='nsga2',",
        "stochastic=True)": "stochastic=True, algorithm='nsga2', evaluations=10_000)",
        "parameters = ": "polished, parameters = result, ",
        "evaluations=60_000)": "evaluations=6000, initial=polished)",
    },
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_page(page, smaller=None):
    """The names that its code defines, after the `smaller` texts have replaced others."""
    text, names = page.read_text("utf-8"), {"__name__": "docs"}
    for old, new in (smaller or {}).items():
        assert old in text
        text = text.replace(old, new)
    for plan in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        Path("my_file.py").write_text("import mogndo_jax as mo\nproblem = mo.problems.get('srn')")
        Path("plan.toml").write_text(plan)
        assert mo.study.Plan.from_file("plan.toml").problems
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    return names


@pytest.mark.release(but=["README.md", "index.md", "algorithms.md"])
@pytest.mark.parametrize("page", SHORT, ids=lambda page: page.name)
def test_a_pages_code_runs(page):
    assert run_page(page, CHEAPER.get(page.name))["result"].mask.any()


@pytest.mark.release
@pytest.mark.newest
@pytest.mark.parametrize("page", SHORT, ids=lambda page: page.name)
def test_a_page_as_written_gives_the_same_again_in_a_new_process(page):
    """The second process finds the programs of the first on the disk."""
    printed = []
    for folder in map(Path, ("first", "second")):
        folder.mkdir()
        printed.append(python("-c", AS_A_SCRIPT, page, cwd=folder))
    assert printed[0] == printed[1] and "result" in printed[0]


@pytest.mark.release
@pytest.mark.filterwarnings("error:The problem has constraints")
def test_the_tutorial_spends_its_budget_on_allowed_designs():
    smaller = {"evaluations=100": "evaluations=24", "evaluations=130": "evaluations=32"}
    names = run_page(ROOT / "docs/tutorial.md", smaller)
    calls = np.genfromtxt("all.csv", delimiter=",", names=True)
    assert len(calls) == 32 and np.all(calls["depth"] <= 20 * calls["thickness"])
    mass, stiffness = names["part"].front()[1].T
    assert mass.max() <= 250 and stiffness.min() >= 60 and Path("panel.html").exists()
    assert mo.Result.load("panel-result.npz").aux["stress"].max() <= 250


@pytest.mark.release
def test_the_sweep_finds_that_a_stiffer_spring_takes_more_force():
    runs = run_page(ROOT / "docs/sweep.md", {"sides = 40, 25": "sides = 3, 2"})["results"]
    assert runs.mask.sum(axis=1).min() > 50 and np.all(runs.f[3:, 0, 1] > runs.f[:3, 0, 1])


@pytest.mark.release
def test_adam_places_the_bearing_where_a_grid_does():
    smaller = {"evaluations=10_000": "evaluations=3000, algorithm='nsga2'"}
    names = run_page(ROOT / "docs/bearing.md", smaller)
    assert abs(names["span"] - names["places"][np.argmax(names["volumes"])]) < 0.03


@pytest.mark.release
def test_the_best_policy_holds_the_pole_up_for_most_of_an_episode():
    names = run_page(ROOT / "docs/policies.md")
    assert names["result"].front()[1][:, 1].max() > 0.6
    assert names["policy"]["hidden"].shape == (6, 24)


def test_every_public_name_is_in_the_overview_and_has_an_example():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    for module in MODULES:
        assert [name for name in module.__all__ if not re.search(rf"[`.]{name}\b", text)] == []
        members = {name: getattr(module, name) for name in module.__all__}
        bare = [n for n, m in members.items() if not inspect.ismodule(m) and ">>>" not in m.__doc__]
        assert bare == []


def test_the_readmes_links_lead_somewhere():
    """Building the manual checks its own."""
    for page in ROOT.glob("*.md"):
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (ROOT / target).exists(), f"{page.name}: {target}"
