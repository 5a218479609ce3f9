"""Joint normal draws at many points, from a pivoted Cholesky factor of their covariance.

The pivots are drawn in blocks, in proportion to the variance that is left (randomly pivoted
Cholesky). Only the pivots' columns of the covariance are ever formed.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from emgp._native import Floats, Ints

_PIVOTS_AT_ONCE = 48
# A pivot with less than this share of the largest variance left would magnify rounding errors.
_SMALLEST_PIVOT = 1e-4


def pivoted_cholesky(
    columns: Callable[[Ints], Floats],
    variances: Floats,
    tolerance: Floats,
    most: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """F (points, rank), with F F' near the covariance, and the pivots, at which F is triangular.

    `columns(chosen)` is the covariance (points, chosen), and `variances` (points,) its diagonal.
    It stops at a rank of `most`, or once no point has more than its `tolerance` (points,) left.
    """
    most, unit = min(most, len(variances)), np.sqrt(tolerance)
    factor, left = np.empty((len(variances), most), order="F"), variances / tolerance
    pivots = np.empty(0, dtype=np.int64)
    while (rank := len(pivots)) < most and left.max() > 1:
        least = max(_SMALLEST_PIVOT * left.max(), 1.0)
        eligible = np.flatnonzero(left > least)
        keys = rng.exponential(size=len(eligible)) / left[eligible]
        chosen = eligible[np.argsort(keys)[: min(_PIVOTS_AT_ONCE, most - rank)]]
        block = columns(chosen) / unit[:, None] / unit[chosen]
        block -= factor[:, :rank] @ factor[chosen, :rank].T
        left[chosen] = block[chosen, np.arange(len(chosen))]
        if left[chosen].max() <= least:
            continue
        lower, order, found, _ = lapack.dpstrf(block[chosen], tol=least, lower=True)
        order = order[:found] - 1
        new = whitened(block[:, order], inverted(lower[:found, :found]))
        factor[:, rank : rank + found] = new
        left -= np.einsum("ij,ij->i", new, new)
        pivots = np.r_[pivots, chosen[order]]
        left[pivots] = 0
    return factor[:, : len(pivots)] * unit[:, None], pivots


def inverted(lower: Floats) -> Floats:
    """The inverse of the lower triangle of a matrix (n, n)."""
    return np.tril(lapack.dtrtri(lower, lower=True)[0]) if len(lower) else lower


def whitened(cross: Floats, inverse: Floats) -> Floats:
    """`cross` (points, n) times the transpose of the lower triangular `inverse` (n, n)."""
    if not cross.size:
        return cross
    return blas.dtrmm(1.0, inverse.T, cross.T, trans_a=True).T


def inverse_cholesky(covariance: Floats) -> Floats:
    """L^-1 for `covariance` = L L'. If rounding spoils it, the diagonal is raised a little."""
    for jitter in (0.0, *np.logspace(-14, -2, 7)):
        raised = covariance + np.diag(jitter * covariance.diagonal()) if jitter else covariance
        lower, failed = lapack.dpotrf(raised, lower=True)
        if not failed:
            return inverted(lower)
    raise FloatingPointError("An expert's covariance is not finite. Check the kernel's priors.")
