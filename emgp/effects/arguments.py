"""What the caller gives with a question about an effect: values, weights and groups of rows."""

from typing import Any

import numpy as np
import pandas as pd

from emgp._native import Floats, Ints
from emgp.errors import InputError
from emgp.fitting.row_values import beside
from emgp.tables import Column, Schema
from emgp.tables.names import listing
from emgp.tables.schema.groups import GROUP

#: The cycles of the calendar, in days.
CYCLES = (365.2425, 7.0, 1.0)
_MOST_DISTINCT_GROUPS, _QUANTILE_GROUPS = 8, 4
_GRID_ENDS = (0.01, 0.99)


def read_values(column: Column, values: Any) -> Floats:
    """The user's `values` of an input, encoded (values,)."""
    cells = list(values) if np.ndim(values) == 1 else [values]
    if np.ndim(values) > 1 or not cells:
        raise InputError(f"Give one value of {column.name!r}, or a flat list of them.")
    series = pd.Series(cells, name=column.name)
    if series.isna().any():
        raise InputError(f"{column.name!r} cannot be set to a missing value. Give a known one.")
    if column.has_levels:
        codes = column.encode(series)
        if np.isnan(codes).any():
            wrong = cells[int(np.isnan(codes).argmax())]
            raise InputError(
                f"{column.name!r} has no level {wrong!r}. Use one of {listing(column.levels)}."
            )
        return codes
    encoded = Schema((column,), named=True).encode(series.to_frame())[:, 0]
    if np.isnan(encoded).any():
        raise InputError(f"{column.name!r} cannot be set to a missing value. Give a known one.")
    return encoded


def default_values(
    column: Column, seen: Floats, count: int, ends: tuple[float, float] = _GRID_ENDS
) -> Floats:
    """Every level, or up to `count` values evenly spaced between two quantiles of those `seen`."""
    seen = seen[~np.isnan(seen)]
    if not len(seen):
        raise InputError(f"{column.name!r} is missing in every training row, so it has no effect.")
    distinct = np.unique(seen)
    if column.has_levels or len(distinct) <= count:
        return distinct
    low, high = np.quantile(seen, ends, method="nearest")
    low, high = (low, high) if low < high else distinct[[0, -1]]
    even = np.linspace(low, high, count)
    return np.unique(even if (distinct % 1).any() else even.round())


def read_weights(weights: Any, index: pd.Index) -> Floats:
    """(rows,), with a largest of 1."""
    if weights is None:
        return np.ones(len(index))
    column = beside(weights, index, "weights")
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise InputError(
            "weights must be finite numbers of at least 0, and not all 0. Pass one for each row."
        )
    return values / values.max()


def groups_by(column: Column, values: Floats, weights: Floats) -> tuple[list[Any], list[Ints]]:
    """The rows with any weight, divided by an input's encoded `values` (rows,): names and rows.

    A number with many values is cut at its quartiles. Rows that lack it are a last group.
    """
    counted, known = weights > 0, ~np.isnan(values)
    seen = values[counted & known]
    distinct = np.unique(seen)
    if column.has_levels or column.kind == GROUP or len(distinct) <= _MOST_DISTINCT_GROUPS:
        names = list(column.decode(distinct))
        rows = [np.flatnonzero(counted & (values == value)) for value in distinct]
    else:
        cuts = np.quantile(seen, np.arange(1, _QUANTILE_GROUPS) / _QUANTILE_GROUPS, method="lower")
        parts = np.where(counted & known, np.searchsorted(np.unique(cuts), values), -1)
        rows = [np.flatnonzero(parts == part) for part in np.unique(parts[parts >= 0])]
        names = [_range(column, values[own], float(np.ptp(distinct))) for own in rows]
    if (counted & ~known).any():
        names, rows = [*names, "missing"], [*rows, np.flatnonzero(counted & ~known)]
    return names, rows


def _range(column: Column, values: Floats, spread: float) -> str:
    ends = np.array([values.min(), values.max()])
    if column.kind == "date":
        words = np.datetime_as_string(column.decode(ends), "D" if spread > 30 else "s").tolist()
    else:
        digits = 3 + max(int(np.log10(max(np.abs(ends).max() / spread, 1))), 0)
        words = [f"{float(f'{end:.{digits}g}'):.15g}" for end in ends]
    return " to ".join(dict.fromkeys(words))
