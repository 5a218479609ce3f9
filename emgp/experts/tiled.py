"""The evidence of an expert whose covariance is block-diagonal, with a block for each tile.

Its rows are in the order of their tiles, and block t runs from `bounds[t]` to `bounds[t + 1]`.
"""

import math

import numpy as np

from emgp._native import Floats, Ints, compiled
from emgp._parallel import in_order
from emgp.experts import kernels, triangular
from emgp.experts.gradient import gradient
from emgp.experts.kernels import Kernel
from emgp.experts.triangular import Workspace

# A thread takes blocks in batches of about this many operations, some ten milliseconds' worth.
_BATCH = 1e8


def evidence(
    kernel: Kernel, theta: Floats, features: Floats, z: Floats, bounds: Ints, with_gradient: bool
) -> tuple[float, Floats]:
    """The log evidence and, if `with_gradient`, its gradient. Batches depend on sizes alone."""
    sizes = np.diff(bounds).astype(float)
    batch = np.cumsum(sizes**2 * (sizes + 300) + 2e4) // _BATCH
    ends = np.r_[0, np.flatnonzero(np.diff(batch)) + 1, len(sizes)]
    features, z = np.ascontiguousarray(features), np.ascontiguousarray(z)

    def work(i: int) -> tuple[float, Floats]:
        own = bounds[ends[i] : ends[i + 1] + 1]
        return _evidence(kernel, theta, features, z, own, with_gradient, triangular.workspace())

    values, gradients = zip(*in_order(work, range(len(ends) - 1), len(ends) > 2), strict=True)
    total = sum(values)
    return (total if math.isfinite(total) else -math.inf), np.sum(gradients, axis=0)


@compiled
def _evidence(
    kernel: Kernel,
    theta: Floats,
    features: Floats,
    z: Floats,
    bounds: Ints,
    with_gradient: bool,
    work: Workspace,
) -> tuple[float, Floats]:
    total, result, nothing = 0.0, np.zeros(len(theta)), np.empty((0, 0))
    for t in range(len(bounds) - 1):
        first, n = bounds[t], bounds[t + 1] - bounds[t]
        own, slopes = features[first : first + n], np.empty((n if with_gradient else 1, n))
        matrix, solved = kernels.gram(kernel, theta, own, slopes), np.empty((kernel.latents, n))
        if not triangular.to_cholesky(matrix, work):
            return -math.inf, result
        for latent in range(kernel.latents):
            for i in range(n):
                solved[latent, i] = z[first + i, latent] - theta[latent]
        quadratic, log_density = triangular.solve_each(matrix, solved)
        total += log_density
        if with_gradient:
            triangular.to_precision(matrix, work)
            part = gradient(kernel, theta, own, slopes, matrix, solved, quadratic, nothing)
            for i in range(len(theta)):
                result[i] += part[i]
    return total, result


@compiled
def krige_nearby(
    kernel: Kernel,
    theta: Floats,
    features: Floats,
    z: Floats,
    query: Floats,
    near: Ints,
    work: Workspace,
) -> tuple[Floats, Floats]:
    """Each query's kriging of the columns of `z`, and its variance, from its rows of `near`.

    The columns have prior mean zero. In `near`, -1 is no row.
    """
    means, variances = np.empty((len(query), z.shape[1])), np.empty(len(query))
    points, rows = np.empty((near.shape[1] + 1, query.shape[1])), np.empty(near.shape[1], np.int64)
    slopes, weights = np.empty((1, len(points))), np.empty(len(points))
    for q in range(len(query)):
        n = 0
        for row in near[q]:
            if row >= 0:
                rows[n] = row
                for d in range(query.shape[1]):
                    points[n, d] = features[row, d]
                n += 1
        for d in range(query.shape[1]):
            points[n, d] = query[q, d]
        lower = kernels.gram(kernel, theta, points[: n + 1], slopes)
        while not triangular.to_cholesky(lower, work) and n > 0:  # by rounding, with no noise
            n //= 2
            for d in range(query.shape[1]):
                points[n, d] = query[q, d]
            lower = kernels.gram(kernel, theta, points[: n + 1], slopes)
        for i in range(n):
            weights[i] = lower[n, i]
        triangular.solve_whitened(lower, weights[:n])
        for column in range(z.shape[1]):
            total = 0.0
            for i in range(n):
                total += weights[i] * z[rows[i], column]
            means[q, column] = total
        variances[q] = lower[n, n] ** 2
    return means, variances
