"""The log of formats 2 to 4, which was a second file beside the checkpoint."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mogndo_jax._engine.checkpoints import Checkpoint, Contents
from mogndo_jax._storage.container import parse_line

# A log is recognized by its lines: `[[trials], [[variables], ...`, or one trial's number. Its name
# is not enough, since a simulator may have its own wing.log beside a checkpoint named wing.
_EVALUATION = re.compile(rb"^\[\[\d+(, \d+)*\], \[\[", re.MULTILINE)
_ONLY_SUSPECTS = re.compile(rb"(\d+\n)*")


def upgraded(stored: Contents, checkpoint: Checkpoint) -> Contents:
    """The contents with the old log's entries before their own. A clean end left no such file."""
    path = Path(f"{checkpoint.path}.log")
    with contextlib.suppress(OSError):
        text = path.read_bytes()
        if is_ours := _EVALUATION.search(text):
            checkpoint.superseded.append(path)
        if is_ours or _ONLY_SUSPECTS.fullmatch(text):  # mere numbers may be another's file: keep it
            header = stored.header | {"is_running": True}
            return Contents(header, stored.arrays, (*_entries(text), *stored.log))
    return stored


def _entries(text: bytes) -> Iterator[Any]:
    """The old log's lines as today's entries, with None for a damaged one.

    A kill may have cut the last line short. Under 0.3.0, a full disk could leave half a line
    directly before a whole one.
    """
    *lines, last = text.split(b"\n")
    if isinstance(parse_line(last), list):  # it lacks only its line break
        lines.append(last)
    for line in lines:
        if (entry := parse_line(line)) is None:
            yield None
            starts = (found.start() for found in re.finditer(rb"(?=\[\[\d+[],])", line))
            if not (entry := next(filter(None, (parse_line(line[at:]) for at in starts)), None)):
                continue
        if isinstance(entry, int):
            yield {"suspect": entry}
        else:
            is_whole = isinstance(entry, list) and len(entry) == 4
            yield {"finished": entry[:3], "journal_row": entry[3]} if is_whole else None
