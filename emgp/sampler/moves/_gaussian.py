"""Draws from a normal prior whose covariance may be singular."""

import numpy as np
from scipy.linalg import lapack

from emgp._native import Floats


def normal_draws(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """(n, count), by a pivoted Cholesky factor."""
    lower, order, rank, _ = lapack.dpstrf(covariance, lower=True)
    draws = np.empty((len(lower), count))
    draws[order - 1] = np.tril(lower[:, :rank]) @ rng.standard_normal((rank, count))
    return draws
