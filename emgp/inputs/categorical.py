"""An unordered input: categorical, with a Dirichlet prior."""

import math
from dataclasses import dataclass

import numpy as np

from emgp._native import Floats, Pointer
from emgp._registry import require_positive
from emgp.inputs.base import InputModel, whole_numbers

# From FIRST on, each level has two entries: its prior weight, and that plus its count.
LEVELS, PRIOR_TOTAL, TOTAL, FIRST = range(4)


@dataclass(frozen=True)
class Categorical(InputModel, tag="categorical input"):
    """x ~ Categorical(p) on 0, 1, ..., with p ~ Dirichlet(weights)."""

    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        require_positive(self, weight=np.min(self.weights) if len(self.weights) else 0)

    @property
    def unordered_levels(self) -> int:
        return len(self.weights)

    def empty(self) -> list[float]:
        total = sum(self.weights)
        return [len(self.weights), total, total, *np.repeat(self.weights, 2)]

    def supports(self, values: Floats) -> np.ndarray:
        return whole_numbers(values, len(self.weights) - 1)

    @staticmethod
    def add(state: Pointer, x: float, sign: float) -> float:
        state[TOTAL] += sign
        state[FIRST + 2 * int(x) + 1] += sign
        return 0.0

    @staticmethod
    def log_predictive(state: Pointer, x: float) -> float:
        return math.log(state[FIRST + 2 * int(x) + 1] / state[TOTAL])

    @staticmethod
    def log_evidence(state: Pointer) -> float:
        total = math.lgamma(state[PRIOR_TOTAL]) - math.lgamma(state[TOTAL])
        for entry in range(FIRST, FIRST + 2 * int(state[LEVELS]), 2):
            if state[entry + 1] > state[entry]:
                total += math.lgamma(state[entry + 1]) - math.lgamma(state[entry])
        return total

    @staticmethod
    def draw(state: Pointer, u: float, v: float) -> float:
        remaining = u * state[TOTAL]
        for level in range(int(state[LEVELS]) - 1):
            remaining -= state[FIRST + 2 * level + 1]
            if remaining < 0:
                return float(level)
        return state[LEVELS] - 1
