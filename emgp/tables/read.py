"""A table in a file as a data frame with typed columns."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emgp.errors import InputError
from emgp.tables.formats.delimited import open_delimited
from emgp.tables.formats.layout import Cells, gather
from emgp.tables.formats.parquet import read_parquet
from emgp.tables.formats.totals import check_totals
from emgp.tables.formats.workbook import open_sheet
from emgp.tables.limits import check_bytes
from emgp.tables.schema.column import declared_columns
from emgp.tables.schema.convert import Conventions, as_declared, convert
from emgp.tables.values.cells import trimmed

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    types: Mapping[str, Any] | None = None,
    columns: Iterable[str] | None = None,
    max_rows: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file. The index is each row's number in the file.

    Args:
        encoding: of a text file without a byte-order mark.
        decimal: "." or ",", where the file leaves it open.
        dayfirst: whether 01/02/2024 is in February, where the file leaves it open.
        sheet: of a workbook, by name or by position from 1.
        types: the kind of a column by name, as in `input_types`, in place of detection.
        columns: the only columns to read. They keep the file's names and order.
        max_rows: refuse a longer table without reading the rest of it.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal (--decimal) must be '.' or ',', not {decimal!r}.")
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst must be True or False, not {dayfirst!r}.")
    wanted = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    try:
        file = Path(path).expanduser()
        form = _format(file)
        separator = None
        typed: dict[str, pd.Series] = {}
        if form == "parquet":
            names, typed = read_parquet(file, wanted, max_rows)
            text = _text_columns(typed)
        elif form == "workbook":
            with open_sheet(file, sheet) as rows:
                names, text = gather(rows, wanted, max_rows, delimited=False)
        else:
            with open_delimited(file, encoding) as (rows, separator):
                names, text = gather(rows, wanted, max_rows, delimited=True)
        declared = declared_columns(list(dict.fromkeys(names)), types)
        converted = convert(text, declared, Conventions(decimal, dayfirst, separator))
        table = pd.DataFrame(
            {
                name: converted[name]
                if name in text
                else as_declared(typed[name], declared.get(name))
                for name in typed or text
            }
        )
        if form != "parquet":
            check_totals(table)
        return table
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path}: {reason}. Check the file's path and permissions.") from error


def _format(path: Path) -> str:
    """What the file's first bytes say it is, which its name may not."""
    if not path.exists():
        raise InputError("No such file exists. Check its name and its folder.")
    if not path.is_file():
        what = "a folder" if path.is_dir() else "a pipe or a device"
        raise InputError(f"This is {what}. Give the path of a CSV, TSV, xlsx or Parquet file.")
    check_bytes(path.stat().st_size)
    with path.open("rb") as stream:
        head = stream.read(8)
    for start, what in _UNSUPPORTED.items():
        if head.startswith(start):
            raise InputError(f"This is {what}. Save the table as plain CSV, xlsx or Parquet.")
    if head.startswith(b"PAR1") and (head[4:5] == b"\x15" or path.suffix.lower() == ".parquet"):
        return "parquet"
    return "workbook" if head.startswith(b"PK\x03\x04") else "text"


def _text_columns(typed: Mapping[str, pd.Series]) -> dict[str, Cells]:
    """The columns that Parquet holds as strings, which are read like those of any other file."""
    return {
        name: Cells(trimmed(values), np.zeros(len(values), bool))
        for name, values in typed.items()
        if pd.api.types.infer_dtype(values) == "string"
    }
