"""Unpack compressed files, and convert workbooks and matrices to CSV text."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
import zlib
from typing import Any

import numpy as np

from mogndo_jax._tables.table import AmbiguousTableError

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open, b"BZh9": bz2.open}
_WORKBOOK_SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MATRIX_SIGNATURES = b"\x93NUMPY", b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"


def unpacked(data: bytes, megabytes: int) -> bytes:
    """Decompress gzip, xz or bzip2 data up to a limit. Other data is returned as it is."""
    for signature, opener in _OPENERS.items():
        if data.startswith(signature):
            try:
                data = opener(io.BytesIO(data)).read(megabytes * 10**6 + 1)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"it is compressed, but damaged ({error}). Restore it.") from None
            if len(data) > megabytes * 10**6:
                raise ValueError(f"it unpacks to more than {megabytes} MB: pass a smaller file.")
    return data


def sheet_text(data: bytes, sheet: str | None, megabytes: int) -> str | None:
    """A workbook's sheet as CSV text, or None if the data is no workbook.

    Without a `sheet` name, exactly one sheet must hold data.
    """
    if not data.startswith(_WORKBOOK_SIGNATURES):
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
        raise AmbiguousTableError(
            f"its sheets with data are {filled}.", "--sheet.", "read_excel(path, sheet_name)"
        )
    rows = sheets[sheet or filled[0]].to_python(skip_empty_area=False)
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """Drop the ".0" of a whole number, which a workbook may store as a float."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def matrix_text(data: bytes) -> str | None:
    """The one matrix in a .npy or .mat file as CSV text, or None for other files."""
    if not data.startswith(_MATRIX_SIGNATURES):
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
