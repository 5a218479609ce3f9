"""CSV files that are safe to open in a spreadsheet."""

import io
import os
import re
from numbers import Number
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from emgp._files import replacing
from emgp.errors import InputError
from emgp.tables.values.numerals import PLAIN

# A spreadsheet set to another separator starts a new cell after a semicolon or a tab.
_FORMULA = re.compile('(^|[;\t\n])(?=[\\s"\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20])|^(?=[\t\n])')


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str] | TextIO) -> None:
    """Write `frame` without its index, to a text stream or, all or nothing, to a UTF-8 file.

    Floats keep every digit. Text that a spreadsheet would run as a formula gets an apostrophe.
    """
    safe = pd.DataFrame({j: _safe_column(frame.iloc[:, j].array) for j in range(frame.shape[1])})
    safe.columns = [_safe_cell(str(name)) for name in frame.columns]
    if not isinstance(target, str | os.PathLike):
        _write(safe, target)
        return
    try:
        _write_file(safe, Path(target).expanduser())
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a file name in a folder that exists and that you can write to."
        ) from error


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


def _write(frame: pd.DataFrame, stream: TextIO) -> None:
    frame.to_csv(stream, index=False, lineterminator="\n")


def _write_file(frame: pd.DataFrame, path: Path) -> None:
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("w", encoding="utf-8", newline="") as stream:
            _write(frame, stream)
        return
    with replacing(path.resolve(), make_folder=False) as file:
        stream = io.TextIOWrapper(file, encoding="utf-8", newline="")
        _write(frame, stream)
        stream.detach()
