"""The Monte Carlo error of draws that come from Markov chains."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from emgp._native import Floats

_BATCHES = 10
_FEWEST_EFFECTIVE = 3.0  # below which Student's t has no useful quantiles


def interleaved(draws: Floats) -> Floats:
    """Draws (n, ...) in the chains' order, dealt so that draw i is from the batch i mod 10.

    Each batch is a stretch of the chains, so any ten draws in a row span them all.
    """
    places = np.argsort(np.arange(len(draws)) % _BATCHES, kind="stable")
    return draws[np.argsort(places)]


def monte_carlo_error(draws: Floats, centre: Callable[..., Floats] = np.mean) -> Floats:
    """The standard error (...) of the `centre` of `interleaved` draws (n, ...), by batch means."""
    count = min(_BATCHES, len(draws))
    centres = [centre(draws[first::count], axis=0) for first in range(count)]
    return np.std(centres, axis=0, ddof=1) / np.sqrt(count)


def effective_size(trace: Floats) -> float:
    """Of chains laid end to end (draws,), by Geyer's (1992) initial positive sequence.

    Chains that disagree count as slow. ArviZ would take longer to import than many fits take.
    """
    centred, count = trace - trace.mean(), len(trace)
    if not centred.any():
        return float(count)
    correlations = np.correlate(centred, centred, "full")[count - 1 :] / (centred @ centred)
    pairs = correlations[: count // 2 * 2].reshape(-1, 2).sum(1)
    positive = pairs[np.minimum.accumulate(pairs) > 0]
    return float(count / max(2 * positive.sum() - 1, 1))


def variance_interval(trace: Floats, level: float) -> Floats:
    """The ends (2,) that hold `level` of a variance's posterior on average, from a short trace.

    The quantiles of few draws lie too far in. So on the scale of the cube root, where a variance is
    nearly normal, they are moved out to where Student's t would predict a further draw.
    """
    tail, count = (1 + level) / 2, len(trace)
    lower, middle, upper = np.quantile(np.cbrt(trace), [1 - tail, 0.5, tail])
    size = max(effective_size(stats.rankdata(trace)), _FEWEST_EFFECTIVE)
    reached = stats.norm.ppf((1 + tail * (count - 1)) / (count + 1)) if count > 1 else 1.0
    stretch = stats.t.ppf(tail, size - 1) * np.sqrt(1 + 1 / size) / reached
    return (middle + stretch * (np.array([lower, upper]) - middle)).clip(min=0) ** 3
