"""Counts: a rounded latent, or a Poisson variable with the latent as its log rate."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaincc, gammaln, logsumexp, ndtr, wrightomega

from emgp._native import Floats, Pointer
from emgp.outputs.base import OrderedOutput
from emgp.outputs.laplace import propose_near_mode
from emgp.outputs.mixture import Mixture, normal_nodes
from emgp.outputs.regions import mass_region
from emgp.outputs.truncated import propose_in_interval
from emgp.outputs.warp import Warp

_LARGEST = 2.0**53  # past this, floats skip whole numbers
_CELLS = 512


class _Counted(OrderedOutput):
    """What the outputs on 0, 1, 2, ... share."""

    def hpd(self, latent: Mixture, level: float) -> list[Floats]:
        """Exact, unless a row spans over 512 counts: neighbours are then ranked in groups."""
        tail = (1 - level) / 20
        low, high = self.quantile(latent, np.broadcast_to([[tail], [1 - tail]], (2, len(latent))))
        cells = int(min((high - low).max() + 1, _CELLS))
        edges = low - 1 + np.outer(np.arange(cells + 1), np.ceil((high - low + 1) / cells))
        masses = np.diff(self.cdf(latent, edges), axis=0)
        return [
            mass_region(edge[:-1] + 1, edge[1:], mass, np.diff(edge), level)
            for edge, mass in zip(edges.T, masses.T, strict=True)
        ]


def _is_count(y: Floats) -> np.ndarray:
    return (y >= 0) & (y == np.floor(y)) & np.isfinite(y)


@dataclass(frozen=True, eq=False)
class RoundedCount(_Counted, tag="rounded count output"):
    """y = max(ceil(warp.inverse(z)), 0)."""

    warp: Warp = field(default_factory=Warp.affine)

    propose = staticmethod(propose_in_interval)

    def _edge(self, y: Floats) -> Floats:
        """The largest latent that gives a count of at most y."""
        return np.where(y < 0, -np.inf, self.warp(np.floor(y)))

    def observe(self, y: Floats) -> Floats:
        return np.column_stack([self._edge(y - 1), self._edge(y)])

    def start(self, y: Floats) -> Floats:
        return self.warp(y - 0.5)[:, None]

    def log_prob(self, latent: Mixture, y: Floats) -> Floats:
        k = np.where(_is_count(y), y, 0)
        return np.where(_is_count(y), latent.log_mass(self._edge(k - 1), self._edge(k)), -np.inf)

    def cdf(self, latent: Mixture, y: Floats) -> Floats:
        return latent.cdf(self._edge(y))

    def _count_at(self, z: Floats) -> Floats:
        return np.maximum(np.ceil(self.warp.inverse(z)), 0) + 0.0

    def quantile(self, latent: Mixture, q: Floats) -> Floats:
        return self._count_at(latent.quantile(q))

    def mean(self, latent: Mixture) -> Floats:
        """The sum of P(y > k): term by term over each row's bulk, and as an integral beyond."""
        first = self.quantile(latent, np.full((1, len(latent)), 1e-7))[0]
        total, k = first.copy(), first
        for _ in range(_CELLS // 32):
            above = 1 - self.cdf(latent, k + np.arange(32.0)[:, None])
            total, k = total + above.sum(0), k + 32
            if above[-1].max() < 1e-9:
                break
        rest = latent.expect(lambda z: np.maximum(self.warp.inverse(z) + 0.5 - k[:, None], 0), 48)
        return total + rest

    def emit(self, z: Floats, rng: np.random.Generator) -> Floats:
        return self._count_at(z)


def _propose_poisson(
    observed: Pointer, mean: Pointer, variance: float, uniforms: Pointer, z: Pointer, keep: int
) -> float:
    y = observed[0]
    mode = math.log(y + 1 + max(mean[0], 0.0) / variance)  # above the mode: Newton's steps descend
    for _ in range(30):
        rate = math.exp(mode)
        step = (y - rate - (mode - mean[0]) / variance) / (rate + 1 / variance)
        mode += step
        if abs(step) < 1e-3:
            break
    log_ratio = propose_near_mode(mean[0], variance, mode, math.exp(mode), uniforms, z, keep)
    return log_ratio + y * z[0] - math.exp(z[0]) - observed[1]


@dataclass(frozen=True, eq=False)
class Poisson(_Counted, tag="poisson output"):
    """y ~ Poisson(exp(z)). Each component is a Poisson-lognormal, found by quadrature."""

    propose = staticmethod(_propose_poisson)

    def observe(self, y: Floats) -> Floats:
        return np.column_stack([y, gammaln(y + 1)])

    def start(self, y: Floats) -> Floats:
        return np.log(y + 0.5)[:, None]

    def log_prob(self, latent: Mixture, y: Floats) -> Floats:
        counts = np.where(_is_count(y), y, 0)
        log_mass = [logsumexp(latent.log_weight + _log_mass(latent, k), axis=1) for k in counts]
        return np.where(_is_count(y), log_mass, -np.inf)

    def cdf(self, latent: Mixture, y: Floats) -> Floats:
        below = [(latent.weight * _below(latent, k)).sum(1) for k in np.floor(y).clip(0, _LARGEST)]
        return np.where(y < 0, 0.0, np.where(y >= _LARGEST, 1.0, np.minimum(below, 1)))

    def quantile(self, latent: Mixture, q: Floats) -> Floats:
        """Bisection, from a bracket that widens around the rate's own quantile."""
        guess = np.floor(np.exp(latent.quantile(q).clip(max=np.log(_LARGEST))))
        reach = np.ceil(np.sqrt(guess) + 1)
        while True:
            low, high = np.maximum(guess - reach, -1), np.minimum(guess + reach, _LARGEST)
            missed = (self.cdf(latent, high) < q) | ((self.cdf(latent, low) >= q) & (low >= 0))
            if not missed.any():
                break
            reach[missed] *= 4
        while (high - low > 1).any():
            middle = high - np.floor((high - low) / 2)
            enough = self.cdf(latent, middle) >= q
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(q == 1, np.inf, high)

    def mean(self, latent: Mixture) -> Floats:
        return np.exp(logsumexp(latent.log_weight + latent.mean + latent.sd**2 / 2, axis=1))

    def emit(self, z: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.exp(z.clip(max=np.log(_LARGEST)))).astype(float)


def _log_mass(latent: Mixture, counts: Floats) -> Floats:
    """log P(y = count) in each component (rows, C), by quadrature about the integrand's mode."""
    k, mean, variance = counts[:, None], latent.mean, latent.sd**2
    excess = wrightomega(mean + k * variance + np.log(variance))  # variance * exp(mode)
    mode, sd = mean + k * variance - excess, latent.sd / np.sqrt(1 + excess)

    def log_integrand(z: Floats) -> Floats:
        return k * z - np.exp(z) - (z - mean) ** 2 / (2 * variance)

    peak = log_integrand(mode)
    total = sum(
        weight * np.exp(log_integrand(mode + sd * node) - peak + node**2 / 2)
        for node, weight in normal_nodes(24)
    )
    return peak + np.log(total * sd / latent.sd) - gammaln(k + 1)


def _below(latent: Mixture, counts: Floats) -> Floats:
    """P(y <= count) in each component (rows, C).

    That is P(z < log G) for G ~ Gamma(count + 1). The quadrature runs over whichever of z and
    log G is narrower, since the other's CDF is then smooth on its scale.
    """
    shape = np.broadcast_to(counts[:, None] + 1, latent.sd.shape)
    narrow = latent.sd**2 * shape < 0.5
    result = np.empty(shape.shape)
    a, mean, sd = shape[narrow], latent.mean[narrow], latent.sd[narrow]
    result[narrow] = sum(w * gammaincc(a, np.exp(mean + sd * node)) for node, w in normal_nodes(16))
    a, mean, sd = shape[~narrow], latent.mean[~narrow], latent.sd[~narrow]
    total, mass, unit, centre = 0.0, 0.0, 1 / np.sqrt(a), np.log(a) - mean
    for step in np.arange(-15, 6, 0.6):  # the trapezoid rule for log G, which has a long left tail
        weight = np.exp(a * (step * unit - np.expm1(step * unit)))
        total, mass = total + weight * ndtr((centre + step * unit) / sd), mass + weight
    result[~narrow] = total / mass
    return result
