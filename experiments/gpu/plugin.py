"""A plugin for pytest with xdist: run the listed tests that the book lacks, and save each one."""

import faulthandler
import os
import sys
from collections.abc import Iterator
from typing import Any

import pytest

from experiments.gpu import selection
from experiments.gpu.book import DONE, FAILED, current, record

MAX_SECONDS = 300  # for one test; then its process ends, and xdist starts another
_PATH = os.environ.get("PYTHONPATH", "")  # read before conftest.py replaces it


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--place", choices=["device", "cpu"])
    parser.addoption("--retry", action="store_true")


def pytest_configure(config: pytest.Config) -> None:
    # The processes that tests start need the packages that were brought along too.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ["PYTHONPATH"], _PATH]))
    is_worker = hasattr(config, "workerinput")
    config.pluginmanager.register(_Worker() if is_worker else _Controller(config))


class _Worker:
    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(
        self, config: Any, items: list[pytest.Item]
    ) -> Iterator[None]:
        lines = selection.lines_for(config.option.place)
        line_of = {item: selection.line_of(item.nodeid) for item in items}
        missing = [line for line in lines if line not in line_of.values()]
        if missing and config.workerinput["workerid"] == "gw0":
            record({"fault": f"No test was collected for {', '.join(missing)}."})
        settled = config.workerinput["settled"]
        items[:] = [i for i in items if line_of[i] in lines and i.nodeid not in settled]
        items.sort(key=lambda item: lines.index(line_of[item]))
        for item in items:
            if selection.groups()[line_of[item]] == "rounding":
                item.add_marker(pytest.mark.xfail(raises=AssertionError, reason="rounding"))
        return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self) -> Iterator[None]:
        import jax

        faulthandler.dump_traceback_later(MAX_SECONDS, exit=True, file=sys.__stderr__)
        jax.devices()  # before a test can unset the variable that keeps JAX from taking all memory
        try:
            return (yield)
        finally:
            faulthandler.cancel_dump_traceback_later()


class _Controller:
    def __init__(self, config: pytest.Config) -> None:
        self._book, self._place = current()[0], config.option.place
        entries = self._book.entries().items()
        self._settled = [name for name, entry in entries if entry.is_settled(config.option.retry)]

    def pytest_configure_node(self, node: Any) -> None:
        """All workers must collect the same tests, also one that replaces a crashed one."""
        node.workerinput["settled"] = self._settled

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.passed and report.when != "call":
            return
        differs = report.skipped and getattr(report, "wasxfail", "") == "rounding"
        values = {"outcome": "differs" if differs else report.outcome, "seconds": report.duration}
        if not report.passed:
            crash = getattr(report.longrepr, "reprcrash", None)
            values["message"] = " ".join(str(crash or report.longrepr).split())[:400]
        status = FAILED if report.failed else DONE
        self._book.write(report.nodeid, kind="test", status=status, values=values)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """The failures of an earlier try still count, and having nothing left to run is none."""
        lines, entries = selection.lines_for(self._place), self._book.entries().items()
        if any(e.status == FAILED and selection.line_of(name) in lines for name, e in entries):
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
        elif session.exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED:
            session.exitstatus = pytest.ExitCode.OK
