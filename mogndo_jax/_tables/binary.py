"""Compressed files, workbooks and matrices, as the text of a table."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
import zlib
from typing import Any

import numpy as np

from mogndo_jax._tables.table import Doubt

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open, b"BZh9": bz2.open}
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MATRICES = b"\x93NUMPY", b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"


def unpacked(data: bytes, megabytes: int) -> bytes:
    for mark, opener in _OPENERS.items():
        if data.startswith(mark):
            try:
                data = opener(io.BytesIO(data)).read(megabytes * 10**6 + 1)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"it is compressed, but damaged ({error}). Restore it.") from None
            if len(data) > megabytes * 10**6:
                raise ValueError(f"it unpacks to more than {megabytes} MB: pass a smaller file.")
    return data


def sheet_text(data: bytes, sheet: str | None, megabytes: int) -> str | None:
    """The named sheet, or the only one with anything in it; None if this is no workbook."""
    if not data.startswith(_WORKBOOKS):
        return None
    from python_calamine import CalamineWorkbook

    try:
        size = 0
        if data.startswith(b"PK"):
            size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        book = size <= 10 * megabytes * 10**6 and CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {n: book.get_sheet_by_name(n) for n in book.sheet_names} if book else {}
    except Exception:
        raise ValueError(
            "it is an archive, or a damaged workbook: save the sheet as CSV."
        ) from None
    if not book or any(each.height * each.width > megabytes * 10**6 for each in sheets.values()):
        raise ValueError(f"it unpacks to more than {10 * megabytes} MB: pass a smaller file.")
    filled = [name for name, each in sheets.items() if each.height]
    if sheet not in filled and (sheet is not None or len(filled) != 1):
        raise Doubt(
            f"its sheets with data are {filled}.", "--sheet.", "read_excel(path, sheet_name)"
        )
    rows = sheets[sheet or filled[0]].to_python(skip_empty_area=False)
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def matrix_text(data: bytes) -> str | None:
    """The one matrix in a .npy or .mat file; None for other files."""
    if not data.startswith(_MATRICES):
        return None
    from scipy.io import loadmat

    try:
        file = io.BytesIO(data)
        named = loadmat(file) if data.startswith(b"MATLAB") else {"": np.load(file)}
        found = [array for name, array in named.items() if not name.startswith("__")]
        (matrix,) = (a for a in found if np.ndim(a) == 2 and a.dtype.kind in "fiu" and a.size > 1)
    except Exception:
        raise ValueError(
            "it does not hold exactly one plain matrix, and only MATLAB reads PlatEMO's objects. "
            "Export the points, there with writematrix(result{end}.objs, 'front.csv')."
        ) from None
    return "\n".join(",".join(map(repr, row)) for row in matrix.astype(float).tolist())
