"""The log of formats 2 to 4, which was a second file beside the checkpoint."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mogndo_jax._engine.checkpoints import Checkpoint, Contents
from mogndo_jax._storage.container import parsed

# A log is known by its lines, [[trials], [[variables], ... or one trial's number. A simulator may
# well have a wing.log of its own, beside a checkpoint named wing.
_EVALUATION = re.compile(rb"^\[\[\d+(, \d+)*\], \[\[", re.MULTILINE)
_ONLY_SUSPECTS = re.compile(rb"(\d+\n)*")


def upgraded(stored: Contents, checkpoint: Checkpoint) -> Contents:
    """With that log's entries first. A run that ended cleanly left no such file."""
    path = Path(f"{checkpoint.path}.log")
    with contextlib.suppress(OSError):
        text = path.read_bytes()
        if is_ours := _EVALUATION.search(text):
            checkpoint.superseded.append(path)
        if is_ours or _ONLY_SUSPECTS.fullmatch(text):  # the latter may be another's, so it stays
            header = stored.header | {"is_running": True}
            return Contents(header, stored.arrays, (*_entries(text), *stored.log))
    return stored


def _entries(text: bytes) -> Iterator[Any]:
    """A kill may have torn the last line. Under 0.3.0, a full disk left half a line before one."""
    *lines, last = text.split(b"\n")
    for line in [*lines, *[last] * isinstance(parsed(last), list)]:
        if (entry := parsed(line)) is None:
            yield None
            starts = (found.start() for found in re.finditer(rb"(?=\[\[\d+[],])", line))
            if not (entry := next(filter(None, (parsed(line[at:]) for at in starts)), None)):
                continue
        if isinstance(entry, int):
            yield {"suspect": entry}
        else:
            is_whole = isinstance(entry, list) and len(entry) == 4
            yield {"finished": entry[:3], "journal_row": entry[3]} if is_whole else None
