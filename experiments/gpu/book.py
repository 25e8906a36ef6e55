"""The file of figures. Any process appends a line to it as soon as it has a figure."""

import dataclasses
import json
import os
import time
from pathlib import Path
from typing import Any

DONE, FAILED, UNFINISHED = "done", "failed", "unfinished"
_VARIABLE = "MOGNDO_GPU_TASK"


@dataclasses.dataclass
class Entry:
    """The last try of a task or of a test, with the figures of unfinished tries before it."""

    kind: str
    driver: str
    status: str = UNFINISHED
    values: dict[str, Any] = dataclasses.field(default_factory=dict)
    tries: int = 1

    def is_settled(self, retry: bool) -> bool:
        return self.status == DONE or self.status == FAILED and not retry


@dataclasses.dataclass(frozen=True)
class Book:
    """Reads only the lines of one card and one version of JAX, so others are measured anew."""

    folder: Path
    machine: dict[str, str]  # the card, the driver and JAX's version

    @property
    def path(self) -> Path:
        return self.folder / "figures.jsonl"

    def write(self, name: str, **fields: Any) -> None:
        """A line with `kind` begins a try. The later ones add `values`, or give the `status`."""
        now = time.strftime("%Y-%m-%d %H:%M:%S")
        line = json.dumps({"name": name, **fields, **self.machine, "time": now})
        self.folder.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab", buffering=0) as file:
            file.write(f"{line}\n".encode())

    def entries(self) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for line in self.path.read_text("utf-8").splitlines() if self.path.exists() else []:
            row = json.loads(line)
            if any(row[key] != self.machine[key] for key in ("card", "jax")):
                continue
            name = row["name"]
            if "kind" in row:
                old = entries.get(name) or Entry("", "", tries=0)
                kept = {k: v for k, v in old.values.items() if k != "fault"}
                values = kept if old.status == UNFINISHED else {}
                entries[name] = Entry(row["kind"], row["driver"], UNFINISHED, values, old.tries + 1)
            entries[name].values |= row.get("values", {})
            entries[name].status = row.get("status", entries[name].status)
        return entries

    def variables(self, task: str) -> dict[str, str]:
        """The environment from which a task's process gets the book back."""
        return {_VARIABLE: json.dumps([str(self.folder.resolve()), self.machine, task])}


def current() -> tuple[Book, str]:
    """The book and the name of the task that this process works on."""
    folder, machine, task = json.loads(os.environ[_VARIABLE])
    return Book(Path(folder), machine), task


def record(values: dict[str, Any]) -> None:
    """Save figures of the current task. A value named "fault" makes the task fail."""
    book, task = current()
    book.write(task, values=values)
