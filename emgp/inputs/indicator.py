"""A numeric input that takes only two values."""

import math
from dataclasses import dataclass

import numpy as np

from emgp._native import Floats, Pointer
from emgp.inputs.categorical import FIRST, TOTAL, Categorical


@dataclass(frozen=True)
class Indicator(Categorical, tag="indicator input"):
    """A category on 0 and 1, in which any other number counts as the nearer of the two."""

    weights: tuple[float, ...] = (0.5, 0.5)

    def supports(self, values: Floats) -> np.ndarray:
        return np.isfinite(values)

    @staticmethod
    def add(state: Pointer, x: float, sign: float) -> float:
        state[TOTAL] += sign
        state[FIRST + 2 * (x > 0.5) + 1] += sign
        return 0.0

    @staticmethod
    def log_predictive(state: Pointer, x: float) -> float:
        return math.log(state[FIRST + 2 * (x > 0.5) + 1] / state[TOTAL])
