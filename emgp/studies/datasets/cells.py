"""Reading and checking columns of a file. A refusal names the file, the row and the column."""

import math
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from emgp.errors import InputError
from emgp.tables import find_column, read_table

File = str | PathLike[str]


def read_columns(
    path: File, wanted: Sequence[str], remedy: Callable[[str], str], optional: Sequence[str] = ()
) -> pd.DataFrame:
    """The `wanted` columns and any of the `optional` ones, under those names. No other is parsed.

    `remedy` says what to do about a wanted column that the file lacks.
    """
    names = [*wanted, *optional]
    while True:
        try:
            frame = read_table(path, columns=names)
        except InputError as error:
            absent = next((n for n in names if f"There is no column {n!r}" in str(error)), None)
            if absent is None:
                raise
            if absent in wanted:
                raise InputError(f"{path} has no column {absent!r}. {remedy(absent)}") from None
            names.remove(absent)
        else:
            return frame[[find_column(frame, name) for name in names]].set_axis(names, axis=1)


def refuse(source: File, column: pd.Series, wrong: Any, remedy: str) -> None:
    """Raise for the first cell that the mask `wrong` marks. The index holds the row numbers."""
    cells = column[np.asarray(wrong, dtype=bool)]
    if cells.empty:
        return
    value = cells.iloc[0]
    shown = f"{value:.10g}" if isinstance(value, float) else f"'{value}'"
    more = f" ({len(cells)} rows in all)" if len(cells) > 1 else ""
    raise InputError(
        f"{source}, row {cells.index[0]}, column '{column.name}' "
        f"{'has no value' if pd.isna(value) else f'holds {shown}'}{more}. {remedy}"
    )


def numbers(
    source: File,
    column: pd.Series,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    whole: bool = False,
    gaps: bool = True,
) -> pd.Series:
    """The column as finite floats from `low` to `high`, with NaN in its gaps if it may have any."""
    truths = pd.api.types.is_bool_dtype(column)  # which would pass for 0 and 1
    values = pd.to_numeric(column.astype(str if truths else object), errors="coerce").astype(float)
    valid = np.isfinite(values) & values.between(low, high)
    if whole:
        valid &= values == values.round()
    wanted = "a whole number" if whole else "a finite number"
    if math.isfinite(low):
        wanted += f" from {low:g} to {high:g}" if math.isfinite(high) else f" of at least {low:g}"
    elif math.isfinite(high):
        wanted += f" of at most {high:g}"
    remedy = f"It must be {wanted}{', or empty' if gaps else ''}."
    refuse(source, column, ~valid & (column.notna() | (not gaps)), remedy)
    return values


def words(column: pd.Series) -> pd.Series:
    """The column as trimmed lower-case text, with a gap as the empty string."""
    return column.astype(object).fillna("").astype(str).str.strip().str.casefold()


def coded(source: File, column: pd.Series, codes: Mapping[str, Any]) -> pd.Series:
    """Each cell's entry in `codes`, whatever its case, with NaN in the gaps."""
    text = words(column)
    values = text.map({word.casefold(): code for word, code in codes.items()})
    remedy = f"It must be one of {', '.join(codes)}, or empty."
    refuse(source, column, values.isna() & (text != ""), remedy)
    return values


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
