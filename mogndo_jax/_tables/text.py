"""Read a text file in whatever encoding people's tools saved it."""

import codecs
import os
import re
from pathlib import Path

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike, megabytes: int) -> bytes:
    with Path(path).open("rb") as file:
        data = file.read(megabytes * 10**6 + 1)
    if len(data) > megabytes * 10**6:
        raise ValueError(f"{path} is larger than the limit of {megabytes} MB: pass a smaller file.")
    return data


def decode(data: bytes, path: str | os.PathLike) -> str:
    """The text with plain newlines: UTF-8, -16 or -32, or else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")  # DOS's end-of-file mark
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(f"{path} is not a text file, or is cut short: save it as UTF-8 text.")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", ""))
