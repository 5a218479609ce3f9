"""Monte Carlo error by batch means, of draws that come from Markov chains."""

from collections.abc import Callable

import numpy as np

from emgp._native import Floats

_BATCHES = 10


def interleaved(draws: Floats) -> Floats:
    """Draws (n, ...) in the chains' order, dealt so that draw i is from the batch i mod 10.

    Each batch is a stretch of the chains, so any ten draws in a row span them all.
    """
    places = np.argsort(np.arange(len(draws)) % _BATCHES, kind="stable")
    return draws[np.argsort(places)]


def monte_carlo_error(draws: Floats, centre: Callable[..., Floats] = np.mean) -> Floats:
    """The standard error (...) of the `centre` of draws (n, ...) that are `interleaved`."""
    count = min(_BATCHES, len(draws))
    centres = [centre(draws[first::count], axis=0) for first in range(count)]
    return np.std(centres, axis=0, ddof=1) / np.sqrt(count)
