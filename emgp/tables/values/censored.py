"""Measurements known only to lie beyond a limit, written as <0.5 or >100."""

from typing import Any

import numpy as np
import pandas as pd

from emgp.tables.values import cells
from emgp.tables.values.forms import LIMIT_SIGN
from emgp.tables.values.quantities import Marks, read_quantities


def censored_bounds(column: Any, decimal: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value that each cell allows, each (rows,).

    `<0.5` gives (-inf, 0.5), `>100` gives (100, inf), a number gives itself twice, and a gap NaN
    twice. `decimal` is the decimal mark, where the cells leave it open. A column that `read_table`
    read as `censored` needs none.
    """
    values = pd.Series(column)
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(float, na_value=np.nan, copy=True)
        return numbers, numbers.copy()
    text = cells.as_text(values)
    stored = np.array([isinstance(value, float) for value in values], bool)
    below, above, numbers = _read(text, Marks(decimal), stored)
    return np.where(below, -np.inf, numbers), np.where(above, np.inf, numbers)


def without_signs(text: pd.Series) -> pd.Series:
    """The cells with each limit as a number."""
    return text.str.replace(f"^{LIMIT_SIGN}([^A-Za-z?])", r"\1", regex=True)


def with_decimal_points(text: pd.Series, marks: Marks, stored: np.ndarray | None) -> pd.Series:
    """The column as floats if it has no limits, else as text that no longer needs `marks`."""
    below, above, numbers = _read(text, marks, stored)
    values = pd.Series(numbers, text.index, name=text.name)
    if not (below | above).any():
        return values
    signs = np.select([below, above], ["<", ">"], "").astype(object)
    return (signs + values.map(repr).astype(object)).where(values.notna())


def _read(
    text: pd.Series, marks: Marks, stored: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    numbers = read_quantities(without_signs(text), marks, stored).values
    below, above = (cells.fullmatch(text, f"[{signs}].*") for signs in ("<\u2264", ">\u2265"))
    return below & ~np.isnan(numbers), above & ~np.isnan(numbers), numbers
