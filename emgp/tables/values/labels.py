"""Category labels: finding a column's levels, and matching values to them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from emgp.tables.names import fold, narrow, tidy
from emgp.tables.values.numerals import PLAIN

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
    objects = values.to_numpy(object)
    if values.dtype != object or pd.api.types.infer_dtype(objects) == "string":
        codes, uniques = pd.factorize(objects)
        return codes, [as_label(value) for value in uniques]
    # Python holds 1, 1.0 and True equal, and would keep whichever came first.
    present = values.notna().to_numpy()
    labels = [as_label(value) for value in objects[present]]
    by_repr = {repr(label): label for label in labels}
    places = {key: place for place, key in enumerate(by_repr)}
    codes = np.full(len(values), -1)
    codes[present] = [places[repr(label)] for label in labels]
    return codes, list(by_repr.values())


def find_levels(values: pd.Series) -> tuple[Label, ...]:
    """The sorted labels in `values`, each under its commonest spelling, whatever the row order."""
    codes, labels = _distinct(values)
    spellings: dict[str, Counter[tuple[str, Label]]] = defaultdict(Counter)
    for label, count in zip(labels, np.bincount(codes[codes >= 0]), strict=True):
        if label != "":
            spellings[_spelling(label)][repr(label), label] += count
    levels = [_commonest(counts) for counts in spellings.values()]
    return tuple(sorted(levels, key=_rank))


def _commonest(counts: Counter[tuple[str, Label]]) -> Label:
    return max(counts, key=lambda entry: (counts[entry], narrow(entry[0]) == entry[0], entry[0]))[1]


def _rank(label: Label) -> tuple[bool, Decimal, str]:
    number = _number(label)
    return number is None, number or Decimal(0), _spelling(label)


def lookalikes(levels: Sequence[Label]) -> list[Label]:
    """Some `levels` that differ only in closing punctuation, as "mild" and "mild." do, or none."""
    groups = defaultdict(list)
    for level in levels:
        groups[_spelling(level).rstrip(".,;: ")].append(level)
    return next((group for group in groups.values() if len(group) > 1), [])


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
