"""Whatever the caller passes as X, as a data frame; and its columns as numbers or dates."""

import datetime
from decimal import Decimal
from numbers import Complex, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from emgp.errors import InputError
from emgp.tables.values.cells import (
    cell,
    missing_measurement,
    narrowed,
    refuse,
    refuse_strays,
    trimmed,
)
from emgp.tables.values.dates import UNIT, choose_dayfirst, read_dates
from emgp.tables.values.numerals import choose_decimal, read_numbers

_DAY = pd.Timedelta(days=1)
_SCALARS = (str, bytes, Real, Decimal, np.bool_, np.datetime64, datetime.date, datetime.time)
_SCALARS_OF_PANDAS = (datetime.timedelta, pd.Period, pd.Interval)


class InputTypeError(InputError, TypeError):
    """An input of the wrong Python type, for which scikit-learn expects a TypeError."""


def as_frame(X: Any) -> pd.DataFrame:
    """`X` as a data frame with at least one row and column. It may share memory with `X`."""
    if sparse.issparse(X):
        raise InputTypeError("Sparse data is not supported. Use X.toarray() to make it dense.")
    if hasattr(X, "to_pandas"):
        X = X.to_pandas()
    if isinstance(X, np.ndarray) and X.dtype.names and X.ndim == 1:
        X = pd.DataFrame(X)
    if not isinstance(X, pd.DataFrame):
        X = _as_matrix(X)
    for size, noun in zip(X.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise InputError(
                f"X has 0 {noun}(s) (shape={X.shape}) while a minimum of 1 is required. "
                "Pass a table with at least one row and one input column."
            )
    if isinstance(X, pd.DataFrame):
        return X
    return pd.DataFrame(X, dtype=object if X.dtype.kind in "OUS" else None, copy=False)


def _as_matrix(X: Any) -> np.ndarray:
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.array(None), X.data.astype(object))
    if isinstance(X, list | tuple):
        _check_row_lengths(X)
        X = np.array(X, dtype=object)  # or one word would turn every number into text
    matrix = np.asarray(X)
    if matrix.ndim != 2:
        got = f"{matrix.ndim}D array" if matrix.ndim else type(X).__name__
        raise InputError(
            f"Expected 2D array or data frame, got {got} instead. Reshape your data to one row "
            "for each case: X.reshape(-1, 1) for a single input, or X.reshape(1, -1) for one case."
        )
    return matrix


def _check_row_lengths(rows: list[Any] | tuple[Any, ...]) -> None:
    lengths = [len(row) if types.is_list_like(row) else 1 for row in rows]
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            raise InputError(
                f"Row {row} of X has {length} values, but row 0 has {lengths[0]}. "
                "Give every row the same length, with None for a missing value."
            )


def column_values(frame: pd.DataFrame, position: int, name: str) -> pd.Series:
    """One column under the `name` that messages use, once its cells are known to be usable."""
    values = frame.iloc[:, position].rename(name)
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.ArrowDtype):
        values = values.array.__arrow_array__().to_pandas().set_axis(values.index).rename(name)
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if values.dtype == object or values.dtype.kind == "c":
        _check_scalars(values)
    return values


def _check_scalars(values: pd.Series) -> None:
    present = values.notna().to_numpy()
    for kind in dict.fromkeys(map(type, values[present])):
        if issubclass(kind, _SCALARS + _SCALARS_OF_PANDAS):
            continue
        where = cell(values, np.array([type(value) is kind for value in values]) & present)
        if issubclass(kind, Complex):
            raise InputError(
                f"Complex data not supported. {where}. Give its two parts as two columns."
            )
        raise InputTypeError(
            f"{where}. Each cell of the argument must be a string, a number or a date, "
            f"not {kind.__name__!r}."
        )


def content(values: pd.Series) -> str:
    """What a column holds: "numbers", "booleans", "dates", "durations" or "text"."""
    if values.isna().all() and values.dtype.kind != "M":
        return "numbers"
    found = types.infer_dtype(values.dropna())
    if found in ("floating", "integer", "mixed-integer-float", "decimal"):
        return "numbers"
    if found in ("datetime64", "datetime", "date"):
        return "dates"
    if found in ("timedelta64", "timedelta"):
        return "durations"
    return "booleans" if found == "boolean" else "text"


def as_text(values: pd.Series) -> pd.Series:
    """Each cell as trimmed text, from which to read a number or a date."""
    return narrowed(trimmed(values.astype(object).map(str, na_action="ignore")))


def as_numbers(values: pd.Series) -> np.ndarray:
    """`values` as floats, (rows,), with NaN where absent. A duration is in days."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    held = content(values)
    if held == "durations":
        return (pd.to_timedelta(values) / _DAY).to_numpy(float)
    if held in ("numbers", "booleans"):
        numbers = np.full(len(values), np.nan)
        present = values.notna().to_numpy()
        numbers[present] = values[present].to_numpy(float)
        return numbers
    text = as_text(values)
    numbers = read_numbers(text, choose_decimal(text, (), ","))
    refuse_strays(values, np.isnan(numbers) & ~missing_measurement(text), "number")
    return numbers


def as_dates(values: pd.Series) -> np.ndarray:
    """`values` as datetime64 in UTC, (rows,), with NaT where absent."""
    if content(values) == "dates":
        return pd.to_datetime(values, utc=True).dt.tz_localize(None).to_numpy().astype(UNIT)
    text = as_text(values)
    moments = read_dates(text, choose_dayfirst(text))
    wrong = np.isnat(moments) & ~missing_measurement(text)
    if wrong.any():
        refuse(values, wrong, "which is not a date. Write it as year-month-day, or leave it empty.")
    return moments
