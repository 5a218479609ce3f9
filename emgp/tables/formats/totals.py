"""A row of totals under a table, which would otherwise be fitted as one enormous case."""

import re
import warnings

import numpy as np
import pandas as pd

from emgp.errors import DataWarning, InputError
from emgp.tables.names import fold

_LABEL = re.compile(
    r"(?:grand )?(?:totals?|totale|totaal|sum|summe|gesamt|somme|suma|итого|[合总總][計计]):?"
)


def check_totals(table: pd.DataFrame) -> None:
    """Refuse a last row that sums those above and says so. Warn of one that only sums them."""
    sums = [
        _ends_in_sum(values.to_numpy())
        for _, values in table.items()
        if values.dtype == float and np.isfinite(values.iloc[-1])
    ]
    if not any(sums):
        return
    problem = f"Row {table.index[-1]} holds the sums of the rows above it."
    if any(isinstance(cell, str) and _LABEL.fullmatch(fold(cell)) for cell in table.iloc[-1]):
        raise InputError(f"{problem} Delete the row of totals.")
    if all(sums) and len(table) > 5:
        warnings.warn(
            f"{problem} It was read as data: delete it if it is a row of totals.",
            DataWarning,
            stacklevel=2,
        )


def _ends_in_sum(values: np.ndarray) -> bool:
    """Whether the last of `values`, (rows,), is the sum of the rest, up to their rounding."""
    terms = values[:-1][np.isfinite(values[:-1]) & (values[:-1] != 0)]
    with np.errstate(over="ignore", invalid="ignore"):
        return len(terms) > 1 and bool(np.isclose(terms.sum(), values[-1], rtol=1e-3, atol=0))
