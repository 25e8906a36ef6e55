"""The command for a GPU: its deadlines, its saved figures, and its lists of tests and wheels."""

import json
import re
import sys
import time
import tomllib
from pathlib import Path

import jax
import numpy as np
import psutil
import pytest
from support import BOX, line

import mogndo_jax as mo
from experiments.benchmarks import on_gpu
from experiments.gpu import answers, profile, report, selection
from experiments.gpu.book import Book
from experiments.gpu.runner import Task, run_part

ROOT = Path(__file__).parents[1]
MACHINE = {"card": "a card", "driver": "1.2", "jax": "3.4"}
PRELUDE = "import os, subprocess, time; from experiments.gpu.book import record\n"


@pytest.fixture
def book(tmp_path):
    return Book(tmp_path, MACHINE)


def task(name, code, **options):
    return Task(name, "sweep", [sys.executable, "-S", "-c", PRELUDE + code], **options)


def each(book, field):
    return {name: getattr(entry, field) for name, entry in book.entries().items()}


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_failure_is_saved_with_its_figures_and_the_rest_go_on(book):
    tasks = [
        task("raises", "record({'rate': 1.5}); raise MemoryError('no room')"),
        task("differs", "record({'fault': 'It differs.'})"),
        task("hangs", "time.sleep(60)", limit=0.1),
        task("works", "record({'rate': 2.5})"),
    ]
    run_part(tasks, book, 60)
    assert list(each(book, "status").values()) == ["failed", "failed", "failed", "done"]
    page = report.page(book)
    assert "| raises | 1.5 | Exit status 1: MemoryError: no room | failed |" in page
    assert "| works | 2.5 |" in page and "more than 0.1 s" in page
    lines = map(json.loads, book.path.read_text().splitlines())
    assert all(MACHINE.items() <= line.items() for line in lines)


def test_the_deadline_ends_all_children_and_keeps_the_figures(book):
    code = """
own_session = subprocess.Popen(["sleep", "60"], start_new_session=True).pid
orphan = int(subprocess.check_output("sleep 60 >/dev/null & echo $!", shell=True))
record({"processes": [os.getpid(), own_session, orphan]})
time.sleep(60)
"""
    began = time.monotonic()
    run_part([task("slow", code), task("next", "")], book, 2)
    assert time.monotonic() - began < 10 and each(book, "status") == {"slow": "unfinished"}
    while any(map(is_running, each(book, "values")["slow"]["processes"])):
        assert time.monotonic() - began < 20
        time.sleep(0.01)


def test_a_second_call_runs_only_what_is_left(book):
    tasks = [task("works", ""), task("fails", "1 / 0"), task("slow", "")]
    run_part(tasks[:2], book, 60)
    run_part([task("slow", "time.sleep(60)")], book, 0.05)
    run_part(tasks, book, 60)
    assert each(book, "tries") == {"works": 1, "fails": 1, "slow": 2}
    run_part([task(own.name, "") for own in tasks], book, 60, retry=True)
    assert each(book, "tries") == {"works": 1, "fails": 2, "slow": 2}
    assert set(each(book, "status").values()) == {"done"}
    assert not Book(book.folder, MACHINE | {"card": "another"}).entries()


def test_a_task_that_never_fits_blocks_no_other(book):
    tasks = [task("slow", "time.sleep(60)"), task("next", "")]
    for _ in range(3):
        run_part(tasks, book, 0.1)
    assert "next" in book.entries()


@pytest.mark.parametrize("arguments", [["sweep"], ["--seconds=481"]])
def test_a_wrong_part_or_a_long_deadline_is_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        on_gpu.main([*arguments, "--no-peer"])


def test_the_listed_tests_exist():
    for listed in selection.groups():
        file, _, function = listed.partition("[")[0].partition("::")
        assert f"def {function}{'(' * bool(function)}" in (ROOT / file).read_text("utf-8"), listed


def test_each_dependency_is_fetched_or_expected():
    named = re.findall(r"[\w-]+", (ROOT / "experiments/gpu/wheels.txt").read_text())
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {re.match(r"[\w-]+", requirement)[0] for requirement in needed} <= set(named)


def test_a_profile_counts_the_time_of_overlapping_kernels_once():
    def events(*triples):
        template = "events {{ metadata_id: {} offset_ps: {}000000 duration_ps: {}000000 }}"
        return " ".join(template.format(*triple) for triple in triples)

    trace = jax.profiler.ProfileData.from_text_proto(f"""
        planes {{ name: "/device:GPU:0"
          lines {{ id: 1 name: "Stream #1(Compute)" {events((1, 10, 30), (1, 80, 30))} }}
          lines {{ id: 2 name: "Stream #2(MemcpyD2H)" {events((2, 30, 20))} }}
          lines {{ id: 3 name: "XLA Modules" {events((1, 10, 100))} }}
          event_metadata {{ key: 1 value {{ id: 1 name: "sort" }} }}
          event_metadata {{ key: 2 value {{ id: 2 name: "copy" }} }} }}""")
    found = profile.summary(list(profile.kernels(trace, on_gpu=True)), generations=2)
    assert found["busy us a generation"] == 35
    assert found["idle share between the traced kernels"] == pytest.approx(0.3)
    assert found["top kernels"][0] == {"kernel": "sort", "calls": 2, "us a call": 30, "share": 0.75}
    assert 100 < profile.counted_megabytes("mogndo-plus", 1024) < 1000


def test_the_comparison_with_the_cpu_can_fail():
    assert not answers.agree(np.arange(8.0), np.arange(8.0) + 9)
    x = np.random.default_rng(0).random((5, 2))
    problem = mo.Problem(line, BOX)
    assert not answers.holds_on_the_cpu(problem, x, np.float16(problem(x)))


@pytest.mark.release
def test_each_test_and_the_profile_are_saved(tmp_path):
    options = ["tests", "profile", "--small", f"--out={tmp_path}", "--algorithms=mogndo"]
    on_gpu.main([*options, "--tests=test_the_series_match_numpy or test_bytes_are_counted"])
    page = (tmp_path / "report.md").read_text()
    assert "passed: 2" in page and "| times the floor |" in page and "| us a call |" in page


@pytest.mark.release
def test_the_notebook_runs_on_a_cpu():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "experiments/gpu.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(ROOT / "experiments"), timeout=1500)
    printed = "".join(output.text for output in notebook.cells[-1].outputs)
    assert len(re.findall(r"^\| mogndo-plus, .* True \|.* done \|$", printed, re.M)) == 3
