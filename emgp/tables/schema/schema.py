"""The columns that a model was fitted to, and how any later table becomes its numbers."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from emgp._registry import Stored
from emgp.errors import DataWarning, InputError
from emgp.tables.frames import as_frame, as_text, column_values, content
from emgp.tables.limits import check_columns, check_levels
from emgp.tables.names import find_column, listing, matches, suggestion
from emgp.tables.schema.column import Column, declared_columns
from emgp.tables.values.cells import fullmatch, mostly, refuse
from emgp.tables.values.dates import DATE
from emgp.tables.values.labels import (
    UNSEEN,
    all_numbers,
    as_label,
    find_levels,
    level_codes,
    lookalikes,
)
from emgp.tables.values.numerals import NUMERAL

FEW = 20  # distinct values: up to this many are never an identifier, and may be codes
NEARLY_ALL = 0.9
_KIND_OF = {
    "numbers": "continuous",
    "durations": "continuous",
    "booleans": "categorical",
    "dates": "date",
}


@dataclass(frozen=True)
class Schema(Stored, tag="table schema"):
    """The input columns in order. Unless they are `named`, they are x0, x1, ... by position."""

    columns: tuple[Column, ...]
    named: bool

    @classmethod
    def infer(cls, X: Any, input_types: Any = None) -> "Schema":
        """Find the kind of each column of `X`, (rows, D), except where `input_types` gives it."""
        frame = as_frame(X)
        check_columns(frame.shape[1])
        named = all(isinstance(name, str) for name in frame.columns)
        names = [str(name) if named else f"x{j}" for j, name in enumerate(frame.columns)]
        if named and frame.columns.has_duplicates:
            repeated = listing(frame.columns[frame.columns.duplicated()].unique())
            raise InputError(f"X has more than one column called {repeated}. Rename or drop one.")
        declared = declared_columns(names, input_types)
        columns = (
            _infer(column_values(frame, j, name), declared.get(name))
            for j, name in enumerate(names)
        )
        return cls(tuple(columns), named)

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [column.name for column in self.columns]

    @property
    def types(self) -> dict[str, str]:
        """The `types` under which `read_table` reads a table to predict as this schema needs."""
        return {
            c.name: "categorical" if c.has_levels else "date" if c.kind == "date" else "continuous"
            for c in self.columns
        }

    def encode(self, X: Any, owner: str = "EMGPRegressor") -> np.ndarray:
        """`X` as a new float64 array, (rows, D): codes for levels, days for dates, NaN if absent.

        `owner` is the estimator that messages name.
        """
        frame = as_frame(X)
        positions = self._positions(frame, owner)
        encoded = np.empty((len(frame), len(self.columns)))
        unseen = []
        for j, (column, position) in enumerate(zip(self.columns, positions, strict=True)):
            values = column_values(frame, position, column.name)
            encoded[:, j] = column.encode(values)
            if column.has_levels:
                gaps = values[np.isnan(encoded[:, j])]
                if new := find_levels(gaps):
                    unseen.append(f"{listing(new, 5)} in column {column.name!r}")
        if unseen:
            warnings.warn(
                f"Categories not seen in training are treated as missing: {'; '.join(unseen)}.",
                DataWarning,
                stacklevel=2,
            )
        return encoded

    def _positions(self, frame: pd.DataFrame, owner: str) -> list[int]:
        """Where each of the schema's columns stands in `frame`."""
        given, wanted = list(frame.columns), self.names
        if not (self.named and any(isinstance(name, str) for name in given)):
            if len(given) != len(wanted):
                raise InputError(
                    f"X has {len(given)} features, but {owner} is expecting {len(wanted)} features "
                    "as input. Pass the same columns as in fitting, with NaN for unknown values."
                )
            return list(range(len(wanted)))
        # A column that is exactly one input must not stand in for another, as "x" might for "X".
        exact = set(given) & set(wanted)
        spare = [name for name in given if name not in exact]
        absent = [name for name in wanted if name not in exact and not matches(spare, name)]
        if absent:
            raise InputError(
                f"X has no column {listing(absent)}, which {owner} was fitted with. If its values "
                "are unknown, add it filled with NaN to marginalise it out. "
                + suggestion(spare or given, absent[0])
            )
        return [given.index(find_column(given if n in exact else spare, n)) for n in wanted]


def _infer(values: pd.Series, declared: Column | None) -> Column:
    column = declared or Column(str(values.name), _kind(values))
    if not column.has_levels:
        column.encode(values)  # refuses values that do not belong to this kind
        return column
    if column.levels:
        check_listed(values, column)
        return column
    from_pandas = isinstance(values.dtype, pd.CategoricalDtype)
    if column.kind == "ordered" and from_pandas and values.cat.ordered:
        levels = tuple(dict.fromkeys(map(as_label, values.cat.categories)))
    else:
        levels = find_levels(values)
        if column.kind == "ordered" and not all_numbers(levels):
            raise InputError(
                f"Column {column.name!r} is declared ordered, but the order of {listing(levels)} "
                "is not known. Give its type as the list of its levels, from low to high."
            )
    if not declared and not from_pandas and len(levels) > max(FEW, NEARLY_ALL * values.count()):
        raise InputError(
            f"Column {column.name!r} looks like an identifier: it has {len(levels):,} different "
            f"values in {len(values):,} rows, so it cannot help to predict. Drop the column."
        )
    check_levels(column.name, len(levels))
    if not levels:
        raise InputError(f"Column {column.name!r} has no values to make categories of. Drop it.")
    if alike := lookalikes(levels):
        warnings.warn(
            f"Column {column.name!r} has the categories {listing(alike)}, which differ only in "
            "punctuation and are kept apart. If they mean the same, write them one way.",
            DataWarning,
            stacklevel=2,
        )
    return replace(column, levels=levels)


def check_listed(values: pd.Series, column: Column) -> None:
    """Refuse a value that is not among the levels declared for its column."""
    unlisted = level_codes(values, column.levels) == UNSEEN
    if unlisted.any():
        problem = f"which is not among its levels ({listing(column.levels)})."
        refuse(values, unlisted, f"{problem} Correct the value, or add it to the list.")


def _kind(values: pd.Series) -> str:
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.count():
            return "ordered" if values.cat.ordered else "categorical"
        return "continuous"
    held = content(values)
    if held in _KIND_OF:
        return _KIND_OF[held]
    text = as_text(values)
    text = text[text != ""]
    if text.empty:
        return "continuous"
    all_text = pd.api.types.infer_dtype(values.dropna()) == "string"
    if all_text and fullmatch(text, "[0-9]+").all() and text.nunique() <= FEW:
        return "categorical"  # codes, which were made text on purpose
    if mostly(text, fullmatch(text, NUMERAL)):
        return "continuous"
    return "date" if mostly(text, fullmatch(text, DATE)) else "categorical"
