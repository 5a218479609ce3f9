"""A counted input: Poisson, with a gamma prior."""

import math
from dataclasses import dataclass

import numpy as np

from emgp._native import Floats, Pointer, compiled
from emgp._registry import require_positive
from emgp.inputs.base import InputModel, whole_numbers

SHAPE, RATE, LOG_FACTORIALS, PRIOR_NORMALISER, CONSTANT, SLOPE = range(6)


@compiled
def _log_mass(state: Pointer, x: float) -> float:
    ways = math.lgamma(state[SHAPE] + x) - math.lgamma(x + 1)
    return state[CONSTANT] + ways - x * state[SLOPE]


@dataclass(frozen=True)
class Count(InputModel, tag="count input"):
    """x ~ Poisson(m), with m ~ Gamma(shape, rate)."""

    shape: float = 1.0
    rate: float = 1.0

    def __post_init__(self) -> None:
        require_positive(self, shape=self.shape, rate=self.rate)

    def empty(self) -> list[float]:
        normaliser = math.lgamma(self.shape) - self.shape * math.log(self.rate)
        return [self.shape, self.rate, 0, normaliser, 0, 0]

    def supports(self, values: Floats) -> np.ndarray:
        return whole_numbers(values, 2.0**53)

    @staticmethod
    def add(state: Pointer, x: float, sign: float) -> float:
        state[SHAPE] += sign * x
        state[RATE] += sign
        state[LOG_FACTORIALS] += sign * math.lgamma(x + 1)
        return 0.0

    @staticmethod
    def prepare(state: Pointer) -> float:
        state[CONSTANT] = -state[SHAPE] * math.log1p(1 / state[RATE]) - math.lgamma(state[SHAPE])
        state[SLOPE] = math.log1p(state[RATE])
        return 0.0

    @staticmethod
    def log_predictive(state: Pointer, x: float) -> float:
        return _log_mass(state, x)

    @staticmethod
    def log_evidence(state: Pointer) -> float:
        normaliser = math.lgamma(state[SHAPE]) - state[SHAPE] * math.log(state[RATE])
        return normaliser - state[PRIOR_NORMALISER] - state[LOG_FACTORIALS]

    @staticmethod
    def draw(state: Pointer, u: float, v: float) -> float:
        """Inversion of the negative binomial, over the range outside which it has no mass."""
        shape, rate = state[SHAPE], state[RATE]
        mean, sd = shape / rate, math.sqrt(shape * (rate + 1)) / rate
        x = max(np.floor(mean - 9 * sd), 0.0)
        mass = math.exp(_log_mass(state, x))
        while u > mass and (x < mean or mass > 1e-300):
            u -= mass
            mass *= (shape + x) / ((x + 1) * (rate + 1))
            x += 1
        return x
