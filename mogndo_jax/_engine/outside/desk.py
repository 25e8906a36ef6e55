"""Hand out a search's points one by one, and take their values back in any order.

Ticket t stands for row t % N of generation t // N. When more points are wanted than a generation
has left, it is told with gaps, and the search absorbs the missing values when they come.
"""

import copy
import dataclasses
from typing import Any

import numpy as np

from mogndo_jax._engine.outside.ledger import MOST_EVALUATIONS, Ledger
from mogndo_jax._engine.outside.sheet import Outcome, Sheet, usual_widths
from mogndo_jax._engine.search import Search
from mogndo_jax._model.problem import definition_of
from mogndo_jax._model.result import Result, Stop
from mogndo_jax.algorithms import hooks

Record = tuple[list[int], list[list[float]], list[Any]]  # tickets, their points, their outcome


class Desk:
    def __init__(self, search: Search, stops_when_used_up: bool) -> None:
        self.search, job = search, search.job
        self.size = job.algorithm.population_size
        self.overlaps = not definition_of(job.problem).stochastic  # a late value would spoil a mean
        self.issued = self.finished = 0
        self.unrecorded = 0  # points that version 0.1.0 may have handed out, and did not store
        self.used_up = False  # whether every possible design has been handed out
        self.records: list[Record] = []  # what an earlier process finished after its last save
        self.strikes: list[int] = []  # tickets that were under way, alone, when a process ended
        self._sheets: dict[int, Sheet] = {}
        self._failed, self._stops, self._ledger = 0, stops_when_used_up, None
        if hooks(job.algorithm).never_repeats and job.evaluations <= MOST_EVALUATIONS:
            self._ledger = Ledger(job.problem)
            if job.warm.evaluation is not None:
                self._ledger.note(job.warm.x)

    @property
    def left(self) -> int:
        """How many more points can be handed out now."""
        end = self.search.job.evaluations // self.size * self.size
        if self.used_up:
            return -self.issued % self.size
        if not self.overlaps:
            end = min(end, self.search.evaluations + self.size)
        return end - self.issued

    @property
    def has_values(self) -> bool:
        return usual_widths(self._sheets.values()) is not None

    @property
    def widths_so_far(self) -> tuple[int, ...] | None:
        """Before the search has begun: those of the finite values, if there are any."""
        news = (outcome for sheet in self._sheets.values() for _, outcome in sheet.news)
        return next((outcome.widths for outcome in news if outcome.has_numbers), None)

    def out(self) -> np.ndarray:
        """The tickets that await their values, in the order in which they were handed out."""
        waiting = [g * self.size + np.flatnonzero(~sheet.done) for g, sheet in self._sheets.items()]
        tickets = np.concatenate([np.zeros(0, int), *waiting])
        return tickets[tickets < self.issued]

    def points(self, tickets: np.ndarray) -> np.ndarray:
        parts = [sheet.x[rows] for sheet, rows, _ in self._by_sheet(tickets)]
        return np.vstack([np.zeros((0, self.search.job.problem.num_variables)), *parts])

    def take(self, number: int) -> np.ndarray:
        """Tickets for that many new points, or for as many as are `left`."""
        first = self.issued
        while (wanted := min(first + number - self.issued, self.left)) > 0:
            if self.issued % self.size == 0:
                self._draw(self.issued // self.size)
            self.issued += min(wanted, self.size - self.issued % self.size)
        self.recall()
        tickets = self.out()
        return tickets[tickets >= first]

    def is_new(self, point: np.ndarray) -> bool:
        """Whether a point (D,) lies in the box, and was not handed out as far as is known."""
        lower, upper = self.search.job.problem.bounds
        inside = np.all((lower <= point) & (point <= upper))
        return bool(inside) and not (self._ledger and point in self._ledger)

    def adopt(self, x: np.ndarray, spared: np.ndarray) -> np.ndarray:
        """Tickets for `unrecorded` points. At the budget's end, they replace some that are out."""
        self.take(len(x))
        tickets = np.setdiff1d(self.out(), spared)[-len(x) :]
        if len(tickets) < len(x):
            raise ValueError("The budget has no room for these points: raise evaluations.")
        for sheet, rows, own in self._by_sheet(tickets):
            sheet.x[rows] = x[own]
        if self._ledger:
            self._ledger.note(x)
        self.unrecorded -= len(x)
        return tickets

    def report(self, tickets: np.ndarray, outcome: Outcome) -> None:
        """Take the outcome of ascending tickets that are out."""
        for sheet, rows, own in self._by_sheet(tickets):
            sheet.news.append((rows, outcome.part(own)))
            sheet.done[rows] = True
        self.finished += len(tickets)

    def recall(self) -> None:
        """Report the records whose tickets are out."""
        out = set(self.out().tolist()) if self.records else set()
        for tickets, x, outcome in self.records:
            if out.issuperset(tickets):
                self._sheets[tickets[0] // self.size].x[np.mod(tickets, self.size)] = x
                self.report(np.array(tickets), Outcome.of_plain(*outcome))
                out.difference_update(tickets)
        self.records = [record for record in self.records if record[0][0] >= self.issued]

    def settle(self, with_gaps: bool = False) -> None:
        """Tell the search the generations that are whole, or all that were handed out."""
        search = self.search
        if search.widths is None and not self._begin(with_gaps):
            return
        for generation, sheet in list(self._sheets.items()):
            told = generation < search.evaluations // self.size
            if not told and not sheet.done.all() and not with_gaps:
                break
            if sheet.news or not told:
                self._failed += _teach(search, sheet, late=told)
                sheet.news = []
            if sheet.done.all():
                del self._sheets[generation]

    def result(self, stop: Stop) -> Result | None:
        """The front of all values so far; None if there are none. The search stays as it is."""
        twin, failed = copy.copy(self.search), self._failed
        if not self.finished or not (widths := twin.widths or usual_widths(self._sheets.values())):
            return None
        twin.errors = list(twin.errors)
        if twin.widths is None:
            twin.begin((max(widths[0], 2), *widths[1:]) if not self.widths_so_far else widths)
        failed += sum(_teach(twin, s, late=True) for s in self._sheets.values() if s.news)
        counts = {"evaluations": np.int32(self.finished), "failures": np.int32(failed)}
        return dataclasses.replace(twin.result(stop), **counts)  # type: ignore[arg-type]

    def dump(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """For a checkpoint's header, and for its arrays."""
        news = {g: [[r.tolist(), o.plain()] for r, o in s.news] for g, s in self._sheets.items()}
        arrays = {f"desk.x.{g}": sheet.x for g, sheet in self._sheets.items()}
        arrays |= {f"desk.done.{g}": sheet.done for g, sheet in self._sheets.items()}
        if self._ledger:
            arrays["desk.marks"] = np.fromiter(self._ledger.marks, np.uint64)
        counts = [self.issued, self.finished, self._failed, self.used_up]
        return {
            "counts": counts,
            "news": news,
            "records": self.records,
            "strikes": self.strikes,
            "unrecorded": self.unrecorded,
        }, arrays

    def load(self, header: dict[str, Any] | None, arrays: dict[str, np.ndarray]) -> None:
        """A checkpoint of version 1 has no `header` for the desk, and no point out."""
        self._sheets = {}
        if header is None:
            self.issued = self.finished = int(arrays["state.evaluations"])
            self._failed = int(arrays["state.failures"])
            # The other algorithms ask for the same points as they did then.
            self.unrecorded = self.size * (self.search.job.algorithm.name == "mogndo-plus")
            return
        self.issued, self.finished, self._failed, self.used_up = header["counts"]
        self.records, self.strikes = header["records"], header["strikes"]
        self.unrecorded = header.get("unrecorded", 0)
        for generation, news in header["news"].items():
            sheet = self._sheets[int(generation)] = Sheet(arrays[f"desk.x.{generation}"])
            sheet.done = arrays[f"desk.done.{generation}"]
            sheet.news = [(np.array(rows), Outcome.of_plain(*outcome)) for rows, outcome in news]
        if self._ledger and "desk.marks" in arrays:
            self._ledger.marks = set(arrays["desk.marks"].tolist())

    def _begin(self, with_gaps: bool) -> bool:
        """A search takes its scales from its first values, so it waits for half a generation."""
        first = self._sheets.get(0)
        enough = first and (first.done.all() or (with_gaps and 2 * self.finished >= self.size))
        if not first or not enough or (widths := usual_widths(self._sheets.values())) is None:
            return False
        if not self.widths_so_far and (not first.done.all() or (widths[0] < 2 and not self._stops)):
            return False  # a lone NaN says nothing of the columns
        self.search.begin(widths)
        fullest = max(self._sheets.values(), key=lambda sheet: sheet.done.sum())
        if fullest is not first:
            self.search.absorb(fullest.x, fullest.table(widths)[0])
        return True

    def _draw(self, generation: int) -> None:
        self.settle(with_gaps=True)
        begun = self.search.widths is not None
        sheet = Sheet(np.array(self.search.ask() if begun else self.search.opening(generation)))
        if self._ledger:
            recorded = {ticket for tickets, _, _ in self.records for ticket in tickets}
            for _, x, _ in self.records:
                self._ledger.note(np.array(x))
            rows = [r for r in range(self.size) if generation * self.size + r not in recorded]
            seed = [*np.asarray(self.search.job.key).tolist(), generation]
            if (spare := self._ledger.renew(sheet.x, rows, seed)) and self._stops:
                sheet.done[spare], self.used_up = True, True
        self._sheets[generation] = sheet

    def _by_sheet(self, tickets: np.ndarray) -> list[tuple[Sheet, np.ndarray, Any]]:
        generations, rows = np.divmod(tickets, self.size)
        if len(tickets) and generations[0] == generations[-1]:
            return [(self._sheets[int(generations[0])], rows, slice(None))]
        masks = {int(g): generations == g for g in np.unique(generations)}
        return [(self._sheets[g], rows[own], own) for g, own in masks.items()]


def _teach(search: Search, sheet: Sheet, late: bool) -> int:
    """Returns how many of the sheet's news are failures."""
    assert search.widths is not None
    table, failed, errors = sheet.table(search.widths)
    if late:
        search.absorb(sheet.x, table)
    else:
        search.tell(table, sheet.x)
    for error in errors:
        search.note(error)
    return failed
