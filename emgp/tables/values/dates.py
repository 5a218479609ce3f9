"""Dates as people write them. Times with a zone are brought to UTC."""

import re
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from emgp.errors import DataWarning, InputError
from emgp.tables.values.cells import cell, fullmatch

UNIT = "datetime64[us]"
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[AaPp][Mm])?"
_TIME = rf"(?:(?:T|,? +){_CLOCK}(?: ?(?:Z|UTC|GMT|[+-][0-9]{{2}}(?::?[0-9]{{2}})?))?)?"
_MONTH = (
    r"(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[A-Za-z]*,? )?"
_DAY = r"[0-9]{1,2}(?:st|nd|rd|th|\.)?"
_YEAR = r"(?:[0-9]{4}|[0-9]{2})"
_YEAR_FIRST = r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}"
_YEAR_LAST = (
    rf"(?:[0-9]{{1,2}}[-/][0-9]{{1,2}}[-/]{_YEAR}"
    r"|[0-9]{1,2}\. ?[0-9]{1,2}\. ?[0-9]{4}|[0-9]{2}\.[0-9]{2}\.[0-9]{2})"
)
_WORDED = rf"{_WEEKDAY}(?:{_DAY}[-/ ]?{_MONTH},?[-/ ]?|{_MONTH}[-/ ]{_DAY},?[-/ ]){_YEAR}"
_WHOLE_MONTH = rf"(?:19|20)[0-9]{{2}}-(?:0[1-9]|1[0-2])|{_MONTH}[- ][0-9]{{4}}"
DATE = f"(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_WORDED}){_TIME}|{_WHOLE_MONTH}"
_PARTS = r"^([0-9]+)[-/.] ?([0-9]+)[-/.] ?([0-9]+)"
_SHORT_YEAR = re.compile(rf"^(.*?[^0-9:])([0-9]{{2}})({_TIME})$")


def _leading_pairs(text: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which cells are like 01/02/2024, (rows,), and the first and second number of those."""
    where = fullmatch(text, _YEAR_LAST + _TIME)
    first, second = (
        text[where].str.replace(_PARTS + ".*", part, regex=True).astype(int).to_numpy()
        for part in (r"\1", r"\2")
    )
    return where, first, second


def orders_shown(text: pd.Series) -> list[bool]:
    """The values of `dayfirst` that some cell needs in order to be a date, the commoner first."""
    _, first, second = _leading_pairs(text)
    counts = {True: (first > 12).sum(), False: (second > 12).sum()}
    return sorted((order for order in counts if counts[order]), key=lambda order: -counts[order])


def choose_dayfirst(text: pd.Series, elsewhere: Collection[bool] = ()) -> bool:
    """Whether the day precedes the month: from the column, else from `elsewhere` in the file."""
    if own := orders_shown(text):
        return own[0]
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    doubtful, first, second = _leading_pairs(text)
    doubtful[doubtful] = first != second
    doubtful &= ~fullmatch(text, r"[0-9]+\..*")  # no country writes month.day.year
    if doubtful.any():
        raise InputError(
            f"{cell(text, doubtful)}, which could be day/month or month/day. Write the dates as "
            "year-month-day, or read the file with dayfirst=True or dayfirst=False (--dayfirst)."
        )
    return True


def _with_century(date: str) -> str:
    return _SHORT_YEAR.sub(lambda m: f"{m[1]}{19 if m[2] >= '69' else 20}{m[2]}{m[3]}", date)


def _parse(text: pd.Series, form: str) -> np.ndarray:
    parsed = pd.to_datetime(text, format=form, errors="coerce", utc=True)
    return parsed.dt.tz_localize(None).to_numpy().astype(UNIT)


def read_dates(text: pd.Series, dayfirst: bool) -> np.ndarray:
    """The moment in each cell, (rows,) datetime64, and NaT where it is not a date."""
    valid = fullmatch(text, DATE + "|[12][0-9]{7}")
    dates = text[valid].reset_index(drop=True)
    year_last = fullmatch(dates, _YEAR_LAST + _TIME)
    short = year_last | fullmatch(dates, _WORDED + _TIME)
    short &= fullmatch(dates, rf"[^:]*[^0-9:][0-9]{{2}}{_TIME}")
    short &= ~fullmatch(dates, rf"[^:]*[0-9]{{4}}{_TIME}")
    if short.any():
        warnings.warn(
            f"Column {text.name!r} has two-digit years, which were read as 1969 to 2068. "
            "Write the years in full if that is wrong.",
            DataWarning,
            stacklevel=2,
        )
        dates[short] = [_with_century(date) for date in dates[short]]
    order = r"\3-\2-\1" if dayfirst else r"\3-\1-\2"
    dates = dates.mask(year_last, dates.str.replace(_PARTS, order, regex=True))
    moments = _parse(dates, "ISO8601")
    # The general parser would rescue 2024-13-01 by swapping month and day.
    rest = np.isnat(moments) & ~fullmatch(dates, r"[0-9]{4}[-/.](?:1[3-9]|[2-9][0-9]).*|[0-9]+")
    moments[rest] = _parse(dates[rest], "mixed")
    result = np.full(len(text), np.datetime64("NaT"), dtype=UNIT)
    result[valid] = moments
    return result


def to_days(moments: np.ndarray) -> np.ndarray:
    """Days since 1970-01-01 of datetime64 values, with NaN for NaT."""
    return (moments.astype(UNIT) - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def from_days(days: np.ndarray) -> np.ndarray:
    """The inverse of `to_days`, to the millisecond, which is well within a float's precision."""
    return np.round(days * 86_400_000).astype("datetime64[ms]").astype(UNIT)
