"""The built-in kernels, compiled: rows, matrices, and the evidence's gradient.

With w_d = 1 / lengthscale_d^2, a stationary kernel is magnitude * f(r), r^2 = sum_d w_d s_d, where
s_d = (x_d - x'_d)^2 for a number and s_d = [x_d != x'_d] for an unordered category. The linear
kernel is magnitude * sum_d w_d s_d, where s_d = x_d x'_d, or [x_d == x'_d] / 2 for a category.
"""

import math
from typing import NamedTuple

import numpy as np

from emgp._native import Floats, Ints, call, compiled, decay, pointer

SQUARED_EXPONENTIAL, MATERN32, MATERN52, LINEAR, CUSTOM = range(5)

#: name: (kind, whether each input has its own length-scale)
BUILT_IN = {
    "se": (SQUARED_EXPONENTIAL, True),
    "se_isotropic": (SQUARED_EXPONENTIAL, False),
    "matern32": (MATERN32, True),
    "matern52": (MATERN52, True),
    "linear": (LINEAR, True),
}


class Kernel(NamedTuple):
    """What compiled code knows of a kernel."""

    kind: int
    latents: int
    noise_floor: float
    ceiling: Floats  # (D,) the largest s_d: 1 for a category, infinite for a number
    callback: int  # for a custom kernel, the address of a function that fills a row


class Hyper(NamedTuple):
    """One expert's hyperparameters, on their own scales."""

    theta: Floats
    noise: float
    magnitude: float
    weights: Floats


@compiled
def unpack(kernel: Kernel, theta: Floats) -> Hyper:
    first = kernel.latents + 2
    noise = kernel.noise_floor + math.exp(theta[first - 2])
    weights = np.zeros(len(kernel.ceiling))
    if kernel.kind == CUSTOM:
        return Hyper(theta, noise, 1.0, weights)
    for d in range(len(weights)):
        weights[d] = math.exp(-2 * theta[min(first + d, len(theta) - 1)])
    return Hyper(theta, noise, math.exp(theta[first - 1]), weights)


@compiled
def _gap(a: float, b: float, ceiling: float) -> float:
    square = (a - b) * (a - b)
    return square if square < ceiling else ceiling


@compiled
def _product(a: float, b: float, ceiling: float) -> float:
    return a * b if ceiling > 1 else 0.5 * (a == b)


@compiled
def _shape(kind: int, magnitude: float, values: Floats, slopes: Floats, count: int) -> None:
    """Turn sums of w_d s_d into covariances. d covariance / d log lengthscale_d = slope w_d s_d."""
    if kind == SQUARED_EXPONENTIAL:
        for j in range(count):
            values[j] = slopes[j] = magnitude * decay(0.5 * values[j])
    elif kind == MATERN32:
        for j in range(count):
            r = math.sqrt(3 * values[j])
            fall = magnitude * decay(r)
            values[j], slopes[j] = (1 + r) * fall, 3 * fall
    elif kind == MATERN52:
        for j in range(count):
            r = math.sqrt(5 * values[j])
            fall = magnitude * decay(r)
            values[j], slopes[j] = (1 + r + r * r * (1 / 3)) * fall, 5 / 3 * (1 + r) * fall
    else:
        for j in range(count):
            values[j], slopes[j] = magnitude * values[j], -2 * magnitude


@compiled
def fill_row(
    kernel: Kernel, hyper: Hyper, features: Floats, row: int, members: Ints, count: int, out: Floats
) -> None:
    """The covariance of `row` with the first `count` of `members`. `out` is (2, count or more)."""
    if kernel.kind == CUSTOM:
        arguments = (pointer(hyper.theta, 0), pointer(features, 0), len(features), row)
        call(kernel.callback, (*arguments, pointer(members, 0), count, pointer(out, 0)))
        return
    weights, ceiling, values = hyper.weights, kernel.ceiling, out[0]
    for j in range(count):
        total, other = 0.0, np.uint64(members[j])
        if kernel.kind == LINEAR:
            for d in range(len(weights)):
                total += weights[d] * _product(features[row, d], features[other, d], ceiling[d])
        else:
            for d in range(len(weights)):
                total += weights[d] * _gap(features[row, d], features[other, d], ceiling[d])
        values[j] = total
    _shape(kernel.kind, hyper.magnitude, values, out[1], count)


@compiled
def prior_variance(kernel: Kernel, hyper: Hyper, features: Floats, row: int) -> float:
    """The variance of the latent at `row`, noise included, under an expert with no points."""
    if kernel.kind < LINEAR:
        return hyper.magnitude + hyper.noise
    out = np.empty((2, 1))
    fill_row(kernel, hyper, features, row, np.full(1, row), 1, out)
    return out[0, 0] + hyper.noise


@compiled
def _transposed(features: Floats) -> Floats:
    columns = np.empty((features.shape[1], len(features)))
    for j in range(len(features)):
        for d in range(len(columns)):
            columns[d, j] = features[j, d]
    return columns


@compiled
def _sum_terms(
    kind: int, weights: Floats, ceiling: Floats, point: Floats, columns: Floats, out: Floats
) -> None:
    out[:] = 0.0
    for d in range(len(weights)):
        weight, value, most = weights[d], point[d], ceiling[d]
        if kind == LINEAR:
            for j in range(len(out)):
                out[j] += weight * _product(value, columns[d, j], most)
        else:
            for j in range(len(out)):
                out[j] += weight * _gap(value, columns[d, j], most)


@compiled
def _padded(count: int, most: int) -> int:
    """A loop over a whole number of vectors is faster than a shorter one with a remainder."""
    return min((count + 15) // 16 * 16, most)


@compiled
def gram(kernel: Kernel, theta: Floats, features: Floats, slopes: Floats) -> Floats:
    """The lower triangle of the covariance (n, n), noise included.

    `slopes` receives what `gradient` needs if it is (n, n), and is scratch space if it is (1, n).
    """
    hyper, n, columns = unpack(kernel, theta), len(features), _transposed(features)
    matrix = np.empty((n, n))
    for i in range(n):
        values = matrix[i, : _padded(i + 1, n)]
        _sum_terms(kernel.kind, hyper.weights, kernel.ceiling, features[i], columns, values)
        _shape(kernel.kind, hyper.magnitude, values, slopes[i % len(slopes)], len(values))
        matrix[i, i] += hyper.noise
    return matrix


@compiled
def cross(kernel: Kernel, theta: Floats, query: Floats, features: Floats) -> tuple[Floats, Floats]:
    """The covariance (queries, n), and the queries' own variances with noise."""
    hyper, n, columns = unpack(kernel, theta), len(features), _transposed(features)
    matrix, variances, scratch = np.empty((len(query), n)), np.empty(len(query)), np.empty(n)
    for i in range(len(query)):
        _sum_terms(kernel.kind, hyper.weights, kernel.ceiling, query[i], columns, matrix[i])
        _shape(kernel.kind, hyper.magnitude, matrix[i], scratch, n)
        variances[i] = prior_variance(kernel, hyper, query, i)
    return matrix, variances


@compiled
def gradient(
    kernel: Kernel,
    theta: Floats,
    features: Floats,
    slopes: Floats,
    precision: Floats,
    solved: Floats,
    quadratic: float,
) -> Floats:
    """d log evidence / d theta = tr(W dC) / 2, with W = sum over latents of (a a' - C^-1).

    `solved` (latents, n) holds each a = C^-1 r, and `quadratic` is the sum of their r' a.
    """
    hyper, n, columns = unpack(kernel, theta), len(features), _transposed(features)
    latents, result = kernel.latents, np.zeros(len(theta))
    sums, w, trace = np.zeros(len(columns)), np.zeros(n), 0.0
    for i in range(n):
        for j in range(i + 1):
            w[j] = -latents * precision[i, j]
        for latent in range(latents):
            own = solved[latent, i]
            result[latent] += own
            for j in range(i + 1):
                w[j] += own * solved[latent, j]
        trace += w[i]
        w[i] /= 2  # the triangle stands for both halves, but the diagonal only for itself
        for j in range(i + 1):
            w[j] *= slopes[i, j]
        count = _padded(i + 1, n)
        for d in range(len(columns)):
            total, value, most = 0.0, columns[d, i], kernel.ceiling[d]
            if kernel.kind == LINEAR:
                for j in range(count):
                    total += w[j] * _product(value, columns[d, j], most)
            else:
                for j in range(count):
                    total += w[j] * _gap(value, columns[d, j], most)
            sums[d] += total
    result[latents] = math.exp(theta[latents]) * trace / 2
    result[latents + 1] = (quadratic - latents * n - hyper.noise * trace) / 2
    for d in range(len(sums)):
        result[min(latents + 2 + d, len(theta) - 1)] += hyper.weights[d] * sums[d]
    return result
