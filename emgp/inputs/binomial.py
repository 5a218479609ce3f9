"""An ordered input on 0, ..., trials: binomial, with a beta prior."""

import math
from dataclasses import dataclass

import numpy as np

from emgp._native import Floats, Pointer, compiled
from emgp._registry import require_positive
from emgp.errors import InputError
from emgp.inputs.base import InputModel, whole_numbers

TRIALS, SUCCESSES, FAILURES, LOG_CHOICES, PRIOR_NORMALISER, CONSTANT = range(6)


@compiled
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@compiled
def _log_mass(state: Pointer, x: float) -> float:
    misses = state[TRIALS] - x
    successes = math.lgamma(state[SUCCESSES] + x) - math.lgamma(x + 1)
    failures = math.lgamma(state[FAILURES] + misses) - math.lgamma(misses + 1)
    return state[CONSTANT] + successes + failures


@dataclass(frozen=True)
class Binomial(InputModel, tag="binomial input"):
    """x ~ Binomial(trials, p), with p ~ Beta(successes, failures)."""

    trials: int
    successes: float = 1.0
    failures: float = 1.0

    def __post_init__(self) -> None:
        require_positive(self, trials=self.trials, successes=self.successes, failures=self.failures)
        if self.trials % 1:
            raise InputError(f"Binomial needs a whole number of trials, not {self.trials}.")

    def empty(self) -> list[float]:
        a, b = self.successes, self.failures
        return [self.trials, a, b, 0, math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b), 0]

    def supports(self, values: Floats) -> np.ndarray:
        return whole_numbers(values, self.trials)

    @staticmethod
    def add(state: Pointer, x: float, sign: float) -> float:
        misses = state[TRIALS] - x
        state[SUCCESSES] += sign * x
        state[FAILURES] += sign * misses
        state[LOG_CHOICES] -= sign * (math.log(state[TRIALS] + 1) + _log_beta(x + 1, misses + 1))
        return 0.0

    @staticmethod
    def prepare(state: Pointer) -> float:
        a, b, trials = state[SUCCESSES], state[FAILURES], state[TRIALS]
        state[CONSTANT] = math.lgamma(trials + 1) - math.lgamma(a + b + trials) - _log_beta(a, b)
        return 0.0

    @staticmethod
    def log_predictive(state: Pointer, x: float) -> float:
        return _log_mass(state, x)

    @staticmethod
    def log_evidence(state: Pointer) -> float:
        normaliser = _log_beta(state[SUCCESSES], state[FAILURES])
        return state[LOG_CHOICES] + normaliser - state[PRIOR_NORMALISER]

    @staticmethod
    def draw(state: Pointer, u: float, v: float) -> float:
        for x in range(int(state[TRIALS])):
            u -= math.exp(_log_mass(state, float(x)))
            if u < 0:
                return float(x)
        return state[TRIALS]
