"""Read a text file in whatever encoding people's tools saved it."""

import os
import re
from pathlib import Path

from mogndo_jax._storage.legend import LEGEND

# Latin-1 serves for the five bytes to which Windows-1252 gives no letter.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_NOT_PLAIN = re.compile(r"[^\t\n\r -~]")


def read_bytes(path: str | os.PathLike, megabytes: int) -> bytes:
    with Path(path).open("rb") as file:
        data = file.read(megabytes * 10**6 + 1)
    if len(data) > megabytes * 10**6:
        raise ValueError(f"{path} is larger than the limit of {megabytes} MB: pass a smaller file.")
    return data


def decode(data: bytes, path: str | os.PathLike) -> str:
    """Decode with the encoding that gives the most ASCII, since a table is mostly numbers.

    `path` only names the file in an error.
    """
    from charset_normalizer import from_bytes

    reading = min(
        from_bytes(data, cp_isolation=_ENCODINGS, threshold=float("inf")),
        key=lambda each: (_foreign_share(str(each)), each.encoding == "latin_1"),
    )
    text = str(reading).removeprefix("\ufeff").rstrip("\x1a")  # DOS's end-of-file mark
    if re.search(r"[\x00-\x08]", text) and not LEGEND.search(text):
        raise ValueError(f"{path} is not a text file, or is cut short: save it as UTF-8 text.")
    return text


def _foreign_share(text: str) -> float:
    return _NOT_PLAIN.subn("", text)[1] / max(len(text), 1)
