"""Numbers and lists as the page writes them."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

DASH = "\u2013"


def number(value: Any, spread: float = 0.0) -> str:
    """Three significant digits, or as many more as tell apart values that are `spread` apart."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral):
        return f"{value:,}"
    x = float(value)
    if np.isnan(x):
        return DASH
    if x == 0 or np.isinf(x):
        return f"{x + 0.0:g}"
    size = int(np.floor(np.log10(abs(x)))) + 1
    digits = 3 if not 0 < spread < np.inf else max(3, size - int(np.floor(np.log10(spread))) + 1)
    if 4 < size < 13:
        return f"{x:,.{min(max(digits - size, 0), 6)}f}"
    return f"{x:.{min(max(digits, size if size < 5 else 0), 15)}g}"


def percent(share: float) -> str:
    """To the nearest per cent, but never rounded to none or to all."""
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(names: Sequence[str], most: int = 6) -> str:
    """As in "a, b and c", or "a, b and 9 more"."""
    parts = list(names) if len(names) <= most else [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
