"""A file's columns of text as numbers, truth values, dates and categories."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emgp.tables.formats.layout import Cells
from emgp.tables.schema.column import Column
from emgp.tables.schema.schema import check_listed
from emgp.tables.values import cells, dates, numerals
from emgp.tables.values.labels import all_numbers, find_levels, level_codes

_TRUTH = "(?i:true|false)"
_READ_AS = {"date": "date", "categorical": "text", "ordered": "text"}


@dataclass(frozen=True)
class Conventions:
    """What is known of how a file writes numbers and dates. None leaves it to be found."""

    decimal: str | None
    dayfirst: bool | None
    separator: str | None


def convert(
    table: Mapping[str, Cells], declared: Mapping[str, Column], known: Conventions
) -> dict[str, pd.Series]:
    """Each column with its type. A column that leaves a convention open follows the others."""
    plain = {name: Cells(cells.narrowed(c.text), c.stored) for name, c in table.items()}
    forms = {name: _form(column.text, declared.get(name)) for name, column in plain.items()}
    marks: set[str] = set()
    orders: set[bool] = set()
    for name, column in plain.items():
        if forms[name] == "number":
            marks.update(numerals.marks_shown(column.text[~column.stored])[:1])
        elif forms[name] == "date":
            orders.update(dates.orders_shown(column.text)[:1])
    converted = {}
    for name, column in plain.items():
        if forms[name] == "number":
            values = _numbers(column, known, marks)
        elif forms[name] == "date":
            values = _dates(column.text, known, orders)
        elif forms[name] == "truth":
            values = _truths(column.text)
        else:
            values = _words(table[name].text, declared.get(name))
        converted[name] = as_declared(values, declared.get(name))
    return converted


def as_declared(values: pd.Series, declared: Column | None) -> pd.Series:
    """`values` checked against their declared kind, in a dtype from which `Schema` infers it."""
    if declared is None:
        return values
    if not declared.has_levels:
        return pd.Series(declared.decode(declared.encode(values)), values.index, name=values.name)
    if declared.levels:
        check_listed(values, declared)
    elif isinstance(values.dtype, pd.CategoricalDtype) and declared.kind == "ordered":
        return values
    levels = declared.levels or find_levels(values)
    ordered = declared.kind == "ordered" and (bool(declared.levels) or all_numbers(levels))
    codes = level_codes(values, levels)
    categories = pd.Categorical.from_codes(codes, list(levels), ordered=ordered)
    return pd.Series(categories, values.index, name=values.name)


def _form(text: pd.Series, declared: Column | None) -> str:
    if declared is not None and declared.kind in _READ_AS:
        return _READ_AS[declared.kind]
    truths = cells.fullmatch(text, _TRUTH)
    if truths.any() and (truths | cells.missing_category(text)).all():
        return "truth"
    if declared is not None or cells.mostly(text, cells.fullmatch(text, numerals.NUMERAL)):
        return "number"
    if cells.mostly(text, cells.fullmatch(text, dates.DATE)):
        return "date"
    return "number" if cells.missing_category(text).all() else "text"


def _numbers(column: Cells, known: Conventions, marks: set[str]) -> pd.Series:
    text, stored = column.text, column.stored
    typed = text[~stored & cells.fullmatch(text, numerals.NUMERAL)]
    numerals.check_units(typed)
    decimal = known.decimal or numerals.choose_decimal(typed, marks, known.separator)
    values = numerals.read_numbers(text, decimal)
    if stored.any():
        values[stored] = numerals.read_numbers(text[stored])
    strays = np.isnan(values) & ~cells.missing_measurement(text)
    other_mark = strays & text.index.isin(typed.index)
    if other_mark.any():
        cells.refuse(
            text,
            other_mark,
            f"which is not a number when the decimal mark is {decimal!r}. Write the whole column "
            "one way, or name its mark with decimal (--decimal).",
        )
    cells.refuse_strays(text, strays, "number")
    return pd.Series(values, text.index, name=text.name)


def _dates(text: pd.Series, known: Conventions, orders: set[bool]) -> pd.Series:
    dayfirst = dates.choose_dayfirst(text, orders) if known.dayfirst is None else known.dayfirst
    values = dates.read_dates(text, dayfirst)
    strays = np.isnat(values) & ~cells.missing_measurement(text)
    noun = "date"
    if dates.orders_shown(text[strays]):
        noun += f" with the {'day' if dayfirst else 'month'} first (dayfirst={dayfirst})"
    cells.refuse_strays(text, strays, noun)
    return pd.Series(values, text.index, name=text.name)


def _truths(text: pd.Series) -> pd.Series:
    values = (text.str.lower() == "true").astype("boolean").mask(cells.missing_category(text))
    return values if values.hasnans else values.astype(bool)


def _words(text: pd.Series, declared: Column | None) -> pd.Series:
    """The text with its gaps marked and, unless levels are declared, one spelling for a word."""
    gaps = cells.missing_category(text)
    if declared is not None and declared.levels:
        return text.mask(gaps & (level_codes(text, declared.levels) < 0))
    text = text.mask(gaps)
    levels = find_levels(text)
    words = np.array([*levels, np.nan], dtype=object)[level_codes(text, levels)]
    return pd.Series(words, text.index, name=text.name)
