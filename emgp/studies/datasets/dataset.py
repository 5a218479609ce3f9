"""What every experiment hands to a model and to the scores."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from emgp._native import Ints
from emgp.posterior.distribution import Distribution

OutputKind = Literal["continuous", "ordinal", "count", "categorical"]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Training and test rows. Inputs may have gaps, and targets have none.

    Attributes:
        input_types: each input's kind: "continuous", "categorical", "ordered", "count", or
            "binomial:" and a size.
        levels: the values of an ordinal target, which are increasing numbers, or the classes of
            a categorical one.
        simulated: whether the loader made up any of the rows.
        notes: sentences for the user, such as how many rows were left out.
        truth: the true distribution of y at a frame of inputs, where it is known.
        components: each training row's true cluster, where it is known.
        start_groups: a cluster for each training row, for a chain to start from.
    """

    name: str
    x_train: pd.DataFrame
    y_train: np.ndarray
    x_test: pd.DataFrame
    y_test: np.ndarray
    target: str
    output: OutputKind
    input_types: Mapping[str, str]
    levels: tuple[Any, ...] | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()
    truth: Callable[[pd.DataFrame], Distribution] | None = None
    components: Ints | None = None
    start_groups: Ints | None = None
