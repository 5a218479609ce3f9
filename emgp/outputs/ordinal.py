"""Ordered levels, cut from the latent at fixed points. With two levels, a Bernoulli output."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from emgp._native import Floats, Pointer, compiled
from emgp.outputs.base import OrderedOutput
from emgp.outputs.laplace import propose_near_mode
from emgp.outputs.mixture import Mixture
from emgp.outputs.regions import mass_region
from emgp.outputs.truncated import propose_in_interval


@dataclass(frozen=True, eq=False)
class OrdinalProbit(OrderedOutput, tag="ordinal probit output"):
    """y = levels[l] when cutoffs[l - 1] < z <= cutoffs[l]. The outer levels are unbounded."""

    levels: Floats
    cutoffs: Floats

    propose = staticmethod(propose_in_interval)

    @property
    def _edges(self) -> Floats:
        return np.concatenate([[-np.inf], self.cutoffs, [np.inf]])

    def _blurred(self, latent: Mixture) -> list[tuple[float, Mixture]]:
        """What is compared with the cutoffs, as weighted mixtures."""
        return [(1.0, latent)]

    def observe(self, y: Floats) -> Floats:
        position = np.searchsorted(self.levels, y)
        return np.column_stack([self._edges[position], self._edges[position + 1]])

    def start(self, y: Floats) -> Floats:
        gap = np.median(np.diff(self.cutoffs)) if len(self.cutoffs) > 1 else 1.0
        return self.observe(y).clip(self.cutoffs[0] - gap, self.cutoffs[-1] + gap).mean(1)[:, None]

    def log_prob(self, latent: Mixture, y: Floats) -> Floats:
        position = np.searchsorted(self.levels, y).clip(max=len(self.levels) - 1)
        lower, upper = self._edges[position], self._edges[position + 1]
        terms = [np.log(w) + part.log_mass(lower, upper) for w, part in self._blurred(latent)]
        return np.where(self.levels[position] == y, logsumexp(terms, axis=0), -np.inf)

    def cdf(self, latent: Mixture, y: Floats) -> Floats:
        edge = self._edges[np.searchsorted(self.levels, y, side="right")]
        below = sum(w * part.cdf(edge) for w, part in self._blurred(latent))
        return np.where(edge == np.inf, 1.0, np.minimum(below, 1))

    def _cumulative(self, latent: Mixture) -> Floats:
        """The CDF at every level: (levels, rows)."""
        return self.cdf(latent, np.repeat(self.levels[:, None], len(latent), axis=1))

    def quantile(self, latent: Mixture, q: Floats) -> Floats:
        return self._level_at(latent.quantile(q))

    def mean(self, latent: Mixture) -> Floats:
        return self.levels @ np.diff(self._cumulative(latent), axis=0, prepend=0)

    def _level_at(self, z: Floats) -> Floats:
        return self.levels[np.searchsorted(self.cutoffs, z)]

    def emit(self, z: Floats, rng: np.random.Generator) -> Floats:
        return self._level_at(z)

    def hpd(self, latent: Mixture, level: float) -> list[Floats]:
        masses = np.diff(self._cumulative(latent), axis=0, prepend=0).T
        width = np.ones(len(self.levels))
        return [mass_region(self.levels, self.levels, mass, width, level) for mass in masses]


@cache
def _logistic_scales() -> list[tuple[float, float]]:
    """(weight, sd) pairs of a normal mixture that is within 1e-7 of the logistic distribution.

    A logistic variable is a normal whose sd is twice a Kolmogorov variable (Andrews and Mallows,
    1974). This is the trapezoid rule in the log of that variable.
    """
    scales = np.exp(np.linspace(-1.4, 1.3, 18))
    weights = stats.kstwobign.pdf(scales) * scales
    return list(zip(weights / weights.sum(), 2 * scales, strict=True))


@compiled
def _log_sigmoid(x: float) -> float:
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@compiled
def _logit_terms(lower: float, upper: float, z: float) -> tuple[float, float, float]:
    """log p(y | z), its slope and its negative curvature."""
    log_below, log_above = _log_sigmoid(upper - z), _log_sigmoid(z - lower)
    below, above = math.exp(log_below), math.exp(log_above)
    value = log_below + log_above + math.log(-math.expm1(lower - upper))
    return value, below - above, below * (1 - below) + above * (1 - above)


def _propose_logit(
    observed: Pointer, mean: Pointer, variance: float, uniforms: Pointer, z: Pointer, keep: int
) -> float:
    lower, upper = observed[0], observed[1]
    low, high = mean[0] - variance, mean[0] + variance  # the slope lies within (-1, 1)
    for _ in range(12):
        mode = (low + high) / 2
        _, slope, curvature = _logit_terms(lower, upper, mode)
        low, high = (mode, high) if slope * variance > mode - mean[0] else (low, mode)
    log_ratio = propose_near_mode(mean[0], variance, mode, curvature, uniforms, z, keep)
    return log_ratio + _logit_terms(lower, upper, z[0])[0]


@dataclass(frozen=True, eq=False)
class OrdinalLogit(OrdinalProbit, tag="ordinal logit output"):
    """P(y <= levels[l] | z) = logistic(cutoffs[l] - z)."""

    propose = staticmethod(_propose_logit)

    def _blurred(self, latent: Mixture) -> list[tuple[float, Mixture]]:
        return [
            (weight, Mixture(latent.log_weight, latent.means, np.hypot(latent.sd, sd)))
            for weight, sd in _logistic_scales()
        ]

    def quantile(self, latent: Mixture, q: Floats) -> Floats:
        return self.levels[sum(below < q for below in self._cumulative(latent))]

    def emit(self, z: Floats, rng: np.random.Generator) -> Floats:
        return self._level_at(z + rng.logistic(size=z.shape))
