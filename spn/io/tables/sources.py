"""Read a table from whatever holds it. A file's kind is told by its content, not by its name."""

import os
from typing import Any

from ...errors import InputError
from ...notes import option
from ..raw import read_bytes
from .csv import read_csv
from .frames import read_frame
from .table import MAX_BYTES, DataTable, HeaderScore

_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or has a password. Save it as plain .xlsx, or as CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    b"PAR1": "a Parquet file. Save it as CSV, or pass it to spn.fit as a data frame",
    b"%PDF": "a PDF file. Copy its table into a spreadsheet",
}


def read_table(data: Any, score: HeaderScore, encoding: str | None = None, sheet: str | None = None) -> DataTable:
    """Read a CSV file, a workbook or Python's own data. `score` tells which row of a file is the header."""
    if isinstance(data, DataTable):
        return data
    if not isinstance(data, str | os.PathLike):
        return read_frame(data)
    path = os.fspath(data)
    content = read_bytes(path, MAX_BYTES)
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than {MAX_BYTES // 10**6} MB. Fit a part of the units.")
    for mark, kind in _OTHER_KINDS.items():
        if content.startswith(mark):
            raise InputError(f"{path}: this is {kind}.")
    if content.startswith(b"PK\x03\x04"):
        from .xlsx import read_xlsx

        return read_xlsx(content, path, score, sheet)
    if sheet is not None:
        raise InputError(f"{path}: this is no workbook. Drop {option('sheet')}.")
    return read_csv(content, path, score, encoding)
