"""Columns of text: trimming them, the spellings of a missing value, and pointing at a cell."""

from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from emgp.errors import InputError
from emgp.tables.names import INVISIBLE, listing, narrow, quoted

TEXT = pd.StringDtype("pyarrow")
SPACES = " \u00a0\u2009\u202f\u3000"
DASHES = ["-", "--", "---", "\u2013", "\u2014"]
SPREADSHEET_ERRORS = ["#n/a", "#na", "#nv", "#div/0!", "#null!", "#num!", "#value!", "#ref!"]
MISSING = ["", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "\\n", ".", "..", "?"]
MISSING += DASHES + SPREADSHEET_ERRORS
# Among numbers and dates these mark a gap, but among words they are answers like any other.
MISSING_UNLESS_CATEGORY = ["none", "missing", "(blank)"]


def trimmed(values: pd.Series) -> pd.Series:
    """`values` as text without surrounding spaces. An absent value is the empty string."""
    return values.astype(TEXT).fillna("").str.strip(SPACES + INVISIBLE + "\t\r\n\x1a")


def narrowed(text: pd.Series) -> pd.Series:
    """`text` with its full-width digits, signs and letters as ASCII."""
    wide = text.str.contains("[\uff01-\uff5e]").any()
    return text.map(narrow).astype(TEXT) if wide else text


def fullmatch(text: pd.Series, pattern: str) -> np.ndarray:
    """Which cells match `pattern` from end to end, (rows,)."""
    if text.empty:
        return np.zeros(0, bool)
    # `text.str.match` parses the pattern in Python at every call, which dominates in a wide table.
    found = pc.match_substring_regex(pa.array(text), f"^(?:{pattern})$")
    return np.array(found, dtype=bool)


def missing_measurement(text: pd.Series) -> np.ndarray:
    """Which cells of a column of numbers, dates or truth values are gaps, (rows,)."""
    return text.str.lower().isin(MISSING + MISSING_UNLESS_CATEGORY).to_numpy(bool)


def missing_category(text: pd.Series) -> np.ndarray:
    """Which cells of a column of categories are gaps, (rows,)."""
    real = ["Na", "Nan", "Nat"]  # sodium, and two names
    if text.isin(["+", "++"]).any():
        real += DASHES
    return (text.str.lower().isin(MISSING) & ~text.isin(real)).to_numpy(bool)


def cell(values: pd.Series, where: np.ndarray) -> str:
    """The opening of a message about the first cell picked by the mask `where`, (rows,)."""
    first = int(np.argmax(where))
    return f"Column {values.name!r} has {quoted(values.iloc[first])} in row {values.index[first]}"


def refuse(values: pd.Series, where: np.ndarray, problem: str) -> NoReturn:
    """Raise an error that names the first cell picked by `where`, and the rows of the others."""
    others = values.index[where][1:]
    also = f" Rows with the same fault: {listing(others, 5)}." if len(others) else ""
    raise InputError(f"{cell(values, where)}, {problem}{also}")


def refuse_strays(values: pd.Series, where: np.ndarray, noun: str) -> None:
    """Report the cells that are not the `noun` that the rest of their column is."""
    if where.any():
        refuse(
            values,
            where,
            f"which is not a {noun}. Correct the cell, or empty it if the value is missing. "
            "If the column holds categories, declare its type 'categorical' (input_types or "
            "types; --type on the command line).",
        )


def mostly(text: pd.Series, fits: np.ndarray) -> bool:
    """Whether the cells that `fit`, (rows,), set the column's type, so that others are strays."""
    if not fits.any():
        return False
    others = ~fits & ~missing_measurement(text)
    if fits.sum() >= others.sum():
        return True
    # Measurements may be outnumbered by one repeated remark, such as "<0.5".
    return text[fits].nunique() > max(20, text[others].nunique())
