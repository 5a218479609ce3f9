"""A real-valued input: normal, with a normal-inverse-gamma prior."""

import math
from dataclasses import dataclass

from emgp._native import LOG_2PI, Pointer, compiled
from emgp._registry import require_positive
from emgp.errors import InputError
from emgp.inputs.base import InputModel

# Sums are taken about the prior's centre, so that a large offset loses no precision.
N, SUM, SQUARES, CENTRE, WEIGHT, SHAPE, RATE, LOCATION, CURVATURE, POWER, CONSTANT = range(11)


@compiled
def _posterior(state: Pointer) -> tuple[float, float, float]:
    weight = state[WEIGHT] + state[N]
    scatter = max(state[SQUARES] - state[SUM] ** 2 / weight, 0.0)
    return weight, state[SHAPE] + state[N] / 2, state[RATE] + scatter / 2


@dataclass(frozen=True)
class Gaussian(InputModel, tag="gaussian input"):
    """x ~ N(u, s), with u ~ N(centre, s / weight) and s ~ InverseGamma(shape, rate)."""

    centre: float = 0.0
    weight: float = 0.2
    shape: float = 2.0
    rate: float = 0.25

    def __post_init__(self) -> None:
        require_positive(self, weight=self.weight, shape=self.shape, rate=self.rate)
        if not math.isfinite(self.centre):
            raise InputError(f"Gaussian needs a finite centre, not {self.centre}.")

    def empty(self) -> list[float]:
        return [0, 0, 0, self.centre, self.weight, self.shape, self.rate, 0, 0, 0, 0]

    @staticmethod
    def add(state: Pointer, x: float, sign: float) -> float:
        offset = x - state[CENTRE]
        state[N] += sign
        state[SUM] += sign * offset
        state[SQUARES] += sign * offset * offset
        return 0.0

    @staticmethod
    def prepare(state: Pointer) -> float:
        weight, shape, rate = _posterior(state)
        curvature = weight / (2 * rate * (weight + 1))
        state[LOCATION] = state[CENTRE] + state[SUM] / weight
        state[CURVATURE] = curvature
        state[POWER] = shape + 0.5
        state[CONSTANT] = (
            math.lgamma(shape + 0.5) - math.lgamma(shape) + math.log(curvature / math.pi) / 2
        )
        return 0.0

    @staticmethod
    def log_predictive(state: Pointer, x: float) -> float:
        distance = state[CURVATURE] * (x - state[LOCATION]) ** 2
        return state[CONSTANT] - state[POWER] * math.log(1 + distance)

    @staticmethod
    def log_evidence(state: Pointer) -> float:
        weight, shape, rate = _posterior(state)
        before = math.lgamma(state[SHAPE]) - state[SHAPE] * math.log(state[RATE])
        after = math.lgamma(shape) - shape * math.log(rate)
        return after - before + (math.log(state[WEIGHT] / weight) - state[N] * LOG_2PI) / 2

    @staticmethod
    def draw(state: Pointer, u: float, v: float) -> float:
        """Bailey's (1994) polar form of Student's t."""
        radius = math.sqrt(((1 - u) ** (-1 / (state[POWER] - 0.5)) - 1) / state[CURVATURE])
        return state[LOCATION] + radius * math.cos(2 * math.pi * v)
