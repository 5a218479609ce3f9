"""Category labels: finding a column's levels, and matching values to them."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from emgp.tables.names import fold, tidy
from emgp.tables.numerals import PLAIN

Label = str | int | float | bool
ABSENT, UNSEEN = -1, -2
_SHORT_NUMERAL = rf"(?!.*e[+-]?[0-9]{{4}}){PLAIN}"


def as_label(value: Any) -> Label:
    """`value` as something that JSON can hold."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def _spelling(label: Label) -> str:
    return fold(str(int(label) if isinstance(label, float) and label.is_integer() else label))


def _number(label: Label) -> Decimal | None:
    """The value of a label such as 2, "2.0" or True, which a file may hold in any of the forms."""
    text = _spelling(label).replace(",", ".")
    text = {"true": "1", "false": "0"}.get(text, text)
    return Decimal(text) if re.fullmatch(_SHORT_NUMERAL, text) else None


def _distinct(values: pd.Series) -> tuple[np.ndarray, list[Label]]:
    """Each row's place, (rows,), in a list of the distinct labels. An absent row has -1."""
    codes, uniques = pd.factorize(values.astype(object))
    return codes, [as_label(value) for value in uniques]


def find_levels(values: pd.Series) -> tuple[Label, ...]:
    """The sorted labels in `values`, each under its commonest spelling, whatever the row order."""
    codes, labels = _distinct(values)
    spellings: dict[str, dict[Label, int]] = defaultdict(lambda: defaultdict(int))
    for label, count in zip(labels, np.bincount(codes[codes >= 0]), strict=True):
        if label != "":
            spellings[_spelling(label)][label] += count
    levels = [_commonest(counts) for counts in spellings.values()]
    return tuple(sorted(levels, key=_rank))


def _commonest(counts: dict[Label, int]) -> Label:
    return max(counts, key=lambda label: (counts[label], repr(label)))


def _rank(label: Label) -> tuple[bool, Decimal, str]:
    number = _number(label)
    return number is None, number or Decimal(0), _spelling(label)


def all_numbers(levels: Sequence[Label]) -> bool:
    """Whether `levels` have an order of their own."""
    return all(_number(level) is not None for level in levels)


def level_codes(values: pd.Series, levels: Sequence[Label]) -> np.ndarray:
    """The place of each value in `levels`, (rows,), or else ABSENT or UNSEEN.

    The exact label is tried first, then its spelling, then its value as a number. A looser match
    counts only if it picks one level.
    """
    codes, labels = _distinct(values)
    places = [ABSENT if label == "" else UNSEEN for label in labels]
    keys: tuple[Callable[[Label], Hashable], ...] = (repr, _spelling, _number)
    for key in keys:
        if UNSEEN not in places:
            break
        table: dict[Hashable, int] = {None: UNSEEN}
        for place, known in enumerate(map(key, levels)):
            table[known] = UNSEEN if known in table else place
        places = [
            table.get(key(label), UNSEEN) if place == UNSEEN else place
            for label, place in zip(labels, places, strict=True)
        ]
    return np.array([*places, ABSENT])[codes]
