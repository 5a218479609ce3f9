"""A data set as the standardised numbers that the baselines need."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emgp._native import Floats
from emgp.errors import InputError
from emgp.studies.datasets import Dataset

_MOST_GP_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class Design:
    """Inputs `train` and `test` (rows, columns), and the target, which is `centre + scale * y`."""

    train: Floats
    test: Floats
    y: Floats
    centre: float
    scale: float

    def restore(self, mean: Floats, sd: Floats | float) -> tuple[Floats, Floats | float]:
        """A mean and sd, back in the target's units."""
        return self.centre + self.scale * mean, self.scale * sd


def design(dataset: Dataset, method: str, least_rows: int = 2) -> Design:
    """Encode the inputs from the training rows alone, without the columns constant there.

    A category becomes indicators. A gap in a number becomes the median, and an indicator.
    """
    require_fit(dataset, method, least_rows)
    rows = len(dataset.x_train)
    inputs = pd.concat([dataset.x_train, dataset.x_test], ignore_index=True)
    columns = [
        column
        for name in inputs
        for column in _encode(inputs[name], dataset.input_types[name], rows)
        if np.ptp(column[:rows]) > 0
    ]
    if not columns:
        raise InputError(f"{method} needs an input that varies over the training rows.")
    train, test = standardise(*np.split(np.column_stack(columns), [rows]))
    y = np.asarray(dataset.y_train, dtype=float)
    centre, scale = float(y.mean()), float(y.std())
    return Design(train, test, (y - centre) / scale, centre, scale)


def require_fit(dataset: Dataset, method: str, least_rows: int) -> None:
    """Refuse a data set that a regression cannot be fitted to."""
    if dataset.output == "categorical":
        raise InputError(
            f"{method} is a regression, but '{dataset.target}' has unordered classes. "
            "Use a mixture, such as model=auto."
        )
    if len(dataset.y_train) < least_rows:
        raise InputError(
            f"{method} needs at least {least_rows} training rows, not {len(dataset.y_train)}."
        )
    if np.ptp(dataset.y_train) == 0:
        raise InputError(f"{method} needs '{dataset.target}' to vary over the training rows.")


def require_small(dataset: Dataset, method: str) -> None:
    """Refuse a table whose covariance matrix an exact GP could not factorise."""
    if (rows := len(dataset.y_train)) > _MOST_GP_ROWS:
        raise InputError(
            f"{method} takes at most {_MOST_GP_ROWS:,} training rows, not {rows:,}. "
            "Use model=auto or model=lasso."
        )


def standardise(train: Floats, test: Floats) -> tuple[Floats, Floats]:
    """Both by the training columns' means and sds."""
    centre, scale = train.mean(0), np.where(np.ptp(train, axis=0) > 0, train.std(0), 1)
    return (train - centre) / scale, (test - centre) / scale


def _encode(values: pd.Series, kind: str, rows: int) -> list[Floats]:
    gaps = values.isna().to_numpy()
    if gaps[:rows].all():
        return []
    if kind == "categorical":
        codes = pd.factorize(values, use_na_sentinel=False)[0]  # training levels come first
        count = codes[:rows].max() + 1
        return [(codes == code).astype(float) for code in range(int(count == 2), count)]
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.codes
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return [np.where(gaps, np.median(numbers[:rows][~gaps[:rows]]), numbers), gaps.astype(float)]
