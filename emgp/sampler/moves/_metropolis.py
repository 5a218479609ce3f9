"""What the Metropolis-Hastings moves share."""

import math

import numpy as np

from emgp._native import Floats, choose, log_sum_exp


def threshold(rng: np.random.Generator) -> float:
    """The log of a uniform: a proposal is accepted if its log ratio is above this."""
    return -rng.standard_exponential()


def thresholds(rng: np.random.Generator, count: int) -> Floats:
    return -rng.standard_exponential(count)


def accept(rng: np.random.Generator, log_ratio: float) -> bool:
    """A ratio that is not a number, as after a failed factorisation, is a rejection."""
    return bool(threshold(rng) < log_ratio)


def log_total(log_weights: Floats) -> float:
    return log_sum_exp(log_weights, len(log_weights))


def pick(rng: np.random.Generator, log_weights: Floats) -> int | None:
    """An index in proportion to its weight, or None where no option has any."""
    total = log_total(log_weights)
    if not math.isfinite(total):
        return None
    return choose(log_weights, len(log_weights), total, rng.random())


def pair(rng: np.random.Generator, count: int) -> tuple[int, int]:
    """An ordered pair of distinct indices, uniformly."""
    first, step = divmod(int(rng.integers(count * (count - 1))), count - 1)
    return first, (first + 1 + step) % count
