"""A mixture of normals for each row: the predictive distribution of the latent."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emgp._native import Floats, compiled, decay, log_sum_exp, normal_quantile_of_log
from emgp.outputs.truncated import log_interval_mass

_ROOT_HALF = math.sqrt(0.5)
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2
# Below this, a sum of probabilities is recomputed in logs.
_SMALL = 1e-7


@dataclass(frozen=True, eq=False)
class Mixture:
    """Normalised `log_weight` (rows, C), `means` (rows, C, latents) and `sd` (rows, C).

    The methods are for a single latent, and take and return arrays of shape (m, rows).
    """

    log_weight: Floats
    means: Floats
    sd: Floats

    def __len__(self) -> int:
        return len(self.sd)

    @cached_property
    def weight(self) -> Floats:
        return np.exp(self.log_weight)

    @cached_property
    def mean(self) -> Floats:
        return np.ascontiguousarray(self.means[..., 0])

    def log_pdf(self, z: Floats) -> Floats:
        return _log_pdf(self.weight, self.log_weight, self.mean, self.sd, _plain(z))

    def cdf(self, z: Floats) -> Floats:
        return _cdf(self.weight, self.mean, self.sd, _plain(z))

    def log_mass(self, lower: Floats, upper: Floats) -> Floats:
        parts = self.weight, self.log_weight, self.mean, self.sd
        return _log_mass(*parts, _plain(lower), _plain(upper))

    def quantile(self, q: Floats) -> Floats:
        return _quantile(self.weight, self.mean, self.sd, _plain(q))

    def expect(self, function: Callable[[Floats], Floats], nodes: int = 16) -> Floats:
        """E[function(z)] (rows,), by Gauss-Hermite quadrature in each component."""
        each = sum(w * function(self.mean + node * self.sd) for node, w in normal_nodes(nodes))
        return (self.weight * each).sum(1)

    def locate(self, uniforms: Floats, normals: Floats) -> Floats:
        """Latents (m, rows, latents), in the components that `uniforms` (m, rows) select."""
        cumulative = np.cumsum(self.weight, axis=1)
        chosen = [
            np.searchsorted(c, u * c[-1]) for c, u in zip(cumulative, uniforms.T, strict=True)
        ]
        index = np.arange(len(self)), np.transpose(chosen)
        return self.means[index] + self.sd[index][..., None] * normals


def normal_nodes(count: int) -> list[tuple[float, float]]:
    """Gauss-Hermite (node, weight) pairs for an expectation under the standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return list(zip(nodes, weights / weights.sum(), strict=True))


def _plain(values: Floats) -> Floats:
    """One memory layout, so that each function below is compiled once."""
    return np.array(values, dtype=float, order="C")


@compiled
def _density(weight: Floats, mean: Floats, sd: Floats, z: float) -> float:
    total = 0.0
    for c in range(len(weight)):
        precision = 1 / sd[c]
        total += weight[c] * precision * decay(0.5 * ((z - mean[c]) * precision) ** 2)
    return total * math.exp(-_LOG_ROOT_2PI)


@compiled
def _probability(weight: Floats, mean: Floats, sd: Floats, z: float, side: float) -> float:
    """The mass below z (`side` 1) or above it (`side` -1), to about 1e-16."""
    total = 0.0
    for c in range(len(weight)):
        distance = side * (z - mean[c]) / sd[c]
        if distance > 8.5:
            total += weight[c]
        elif distance > -9.5 and weight[c] > 1e-20:
            total += weight[c] * 0.5 * math.erfc(-distance * _ROOT_HALF)
    return min(total, 1.0)


@compiled
def _log_pdf(weight: Floats, log_weight: Floats, mean: Floats, sd: Floats, z: Floats) -> Floats:
    result = np.empty(z.shape)
    terms = np.empty(sd.shape[1])
    for row in range(len(sd)):
        for i in range(len(z)):
            density = _density(weight[row], mean[row], sd[row], z[i, row])
            if density > 1e-25:
                result[i, row] = math.log(density)
                continue
            for c in range(len(terms)):
                distance = (z[i, row] - mean[row, c]) / sd[row, c]
                terms[c] = log_weight[row, c] - math.log(sd[row, c]) - 0.5 * distance**2
            result[i, row] = log_sum_exp(terms, len(terms)) - _LOG_ROOT_2PI
    return result


@compiled
def _cdf(weight: Floats, mean: Floats, sd: Floats, z: Floats) -> Floats:
    result = np.empty(z.shape)
    for row in range(len(sd)):
        for i in range(len(z)):
            result[i, row] = _probability(weight[row], mean[row], sd[row], z[i, row], 1.0)
    return result


@compiled
def _log_mass(
    weight: Floats, log_weight: Floats, mean: Floats, sd: Floats, lower: Floats, upper: Floats
) -> Floats:
    result = np.empty(lower.shape)
    terms = np.empty(sd.shape[1])
    for row in range(len(sd)):
        w, m, s = weight[row], mean[row], sd[row]
        for i in range(len(lower)):
            a, b = lower[i, row], upper[i, row]
            mass = _probability(w, m, s, b, 1.0) - _probability(w, m, s, a, 1.0)
            if mass > _SMALL:
                result[i, row] = math.log(mass)
                continue
            for c in range(len(terms)):
                inside = log_interval_mass((a - m[c]) / s[c], (b - m[c]) / s[c])
                terms[c] = log_weight[row, c] + inside
            result[i, row] = log_sum_exp(terms, len(terms))
    return result


@compiled
def _solve(weight: Floats, mean: Floats, sd: Floats, tail: float, side: float) -> float:
    """The point with mass `tail` on one side: Newton's method, inside a shrinking bracket."""
    score = side * normal_quantile_of_log(math.log(tail))
    low, high, z = math.inf, -math.inf, 0.0
    for c in range(len(weight)):
        own = mean[c] + score * sd[c]  # the answer lies among the components' own quantiles
        low, high, z = min(low, own), max(high, own), z + weight[c] * own
    z = min(max(z, low), high)
    for iteration in range(300):
        mass = _probability(weight, mean, sd, z, side)
        if side * (mass - tail) > 0:
            high = z
        else:
            low = z
        error = math.log(mass / tail)
        following = z - side * error * mass / _density(weight, mean, sd, z)
        if abs(error) < 1e-6 and low <= following <= high:
            return following
        if not low < following < high or iteration % 8 == 7:
            following = (low + high) / 2
        if following == z:
            break
        z = following
    return z


@compiled
def _quantile(weight: Floats, mean: Floats, sd: Floats, q: Floats) -> Floats:
    result = np.empty(q.shape)
    for row in range(len(sd)):
        for i in range(len(q)):
            tail, side = (q[i, row], 1.0) if q[i, row] <= 0.5 else (1 - q[i, row], -1.0)
            if tail > 0:
                result[i, row] = _solve(weight[row], mean[row], sd[row], tail, side)
            else:
                result[i, row] = -side * math.inf
    return result
