"""Tables as CSV, xlsx or Parquet, in which text stays text."""

import io
import os
import re
from collections.abc import Callable
from functools import partial
from itertools import chain
from numbers import Number
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np
import pandas as pd

from emgp._files import expanded, replacing
from emgp.errors import InputError
from emgp.tables.values.numerals import PLAIN

# A spreadsheet set to another separator starts a new cell after a semicolon or a tab.
_FORMULA = re.compile('(^|[;\t\n])(?=[\\s"\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20])|^(?=[\t\n])')


_NOT_WRITTEN = re.compile(
    r"\.(?:xls[mb]?|ods|dta|z?sav|por|sas7bdat|xpt|rds|rdata|json|html?|xml|pdf|npy|npz|pkl|h5"
    r"|gz|bz2|xz|zst|zip)"
)
_SHEET_ROWS = 1_048_575  # under a header


def write_table(
    frame: pd.DataFrame, path: str | os.PathLike[str], *, private: bool = False
) -> None:
    """Write `frame` without its index, all or nothing, in the format that `path` names.

    That is xlsx, Parquet, Feather or TSV for those suffixes, and otherwise CSV. A `private` file is
    for its owner alone.
    """
    check_writable(path, len(frame))
    write = _WRITERS.get(Path(path).suffix.lower(), _write_text)
    _write_file(path, partial(write, frame), private)


def check_writable(path: str | os.PathLike[str], rows: int = 0) -> None:
    """Refuse a name whose format is not written, or does not hold so many `rows`."""
    suffix = Path(path).suffix.lower()
    if _NOT_WRITTEN.fullmatch(suffix):
        raise InputError(
            f"Cannot write {path}: emgp does not write {suffix} files. End the name in .csv, .tsv, "
            ".xlsx, .parquet or .feather."
        )
    if suffix == ".xlsx" and rows > _SHEET_ROWS:
        raise InputError(
            f"Cannot write {path}: a sheet holds {_SHEET_ROWS:,} rows, and there are {rows:,}. "
            "End the name in .csv or .parquet."
        )


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str] | TextIO) -> None:
    """Write `frame` without its index, to a text stream or, all or nothing, to a UTF-8 file.

    Floats keep every digit. Text that a spreadsheet would run as a formula gets an apostrophe.
    """
    if isinstance(target, str | os.PathLike):
        _write_file(target, partial(_write_text, frame))
    else:
        _write_lines(frame, target, ",")


def _write_file(
    target: str | os.PathLike[str], write: Callable[[BinaryIO], None], private: bool = False
) -> None:
    path = expanded(target)
    try:
        special = path.exists() and not path.is_file()  # a pipe or a device must not be replaced
        whole = replacing(path.resolve(), make_folder=False, private=private)
        with path.open("wb") if special else whole as file:
            write(file)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a file name in a folder that exists and that you can write to."
        ) from error


def _write_text(frame: pd.DataFrame, file: BinaryIO, separator: str = ",") -> None:
    stream = io.TextIOWrapper(file, encoding="utf-8", newline="")
    _write_lines(frame, stream, separator)
    stream.detach()


def _write_lines(frame: pd.DataFrame, stream: TextIO, separator: str) -> None:
    safe = pd.DataFrame({j: _safe_column(frame.iloc[:, j].array) for j in range(frame.shape[1])})
    safe.columns = [_safe_cell(str(name)) for name in frame.columns]
    safe.to_csv(stream, sep=separator, index=False, lineterminator="\n")


def _safe_column(array: Any) -> pd.Series:
    values = pd.Series(array)
    if values.dtype.kind == "f":
        return values.astype(float)
    if values.dtype.kind in "iubM":
        return values
    return pd.Series([_safe_cell(value) for value in values.astype(object)], dtype=object)


def _safe_cell(value: Any) -> Any:
    if isinstance(value, Number) or pd.isna(value) is True:
        return value
    text = re.sub("\r\n?", "\n", str(value))  # the csv module may leave a lone CR unquoted
    return text if re.fullmatch(PLAIN, text) else _FORMULA.sub(r"\g<0>'", text)


def _write_workbook(frame: pd.DataFrame, file: BinaryIO) -> None:
    import openpyxl  # slow to import, and most tables are not workbooks
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, pd.Timestamp):
            return value.tz_convert(None) if value.tz else value
        # Left to itself, openpyxl makes a formula of "=1", and drops a float's last digit.
        exact = isinstance(value, float | np.floating) and np.isfinite(value)
        whole = isinstance(value, int | np.integer) and abs(int(value)) < 2**53
        text = repr(float(value)) if exact else ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value))
        written = WriteOnlyCell(sheet, text)
        written.data_type = "n" if exact or whole else "s"
        return written

    for row in chain([map(str, frame.columns)], frame.itertuples(index=False, name=None)):
        sheet.append([cell(value) for value in row])
    book.save(file)


def _for_arrow(frame: pd.DataFrame) -> pd.DataFrame:
    """An Arrow column has one type, so labels that mix words and numbers become text."""
    table = frame.rename(columns=str).reset_index(drop=True)
    for name, values in table.items():
        if pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer"):
            table[name] = values.map(str, na_action="ignore")
    return table


_WRITERS: dict[str, Callable[[pd.DataFrame, BinaryIO], None]] = {
    ".tsv": partial(_write_text, separator="\t"),
    ".xlsx": _write_workbook,
    **dict.fromkeys((".parquet", ".pq"), lambda frame, file: _for_arrow(frame).to_parquet(file)),
    **dict.fromkeys((".feather", ".arrow"), lambda frame, file: _for_arrow(frame).to_feather(file)),
}
