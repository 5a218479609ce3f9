"""Quick fits of one GP, by which to choose the output's scale and the kernel before sampling."""

from typing import NamedTuple

import numpy as np

from emgp._native import Floats, Ints
from emgp.experts.family import ClosedFormFamily
from emgp.experts.mode import climb
from emgp.experts.priors import HyperPrior, LogNormal, Normal

_MOST_ROWS = 400
# From the smoothest. A rougher kernel must raise the log posterior by this much to be chosen.
_KERNELS, _CLEAR_GAIN = ("se", "matern52", "matern32"), 3.0


class Trial(NamedTuple):
    log_posterior: float
    noise: float


class Pilot:
    """Fits `rows`, a sample of standardised `features` (N, D). An absent input counts as 0."""

    def __init__(self, features: Floats, levels: Ints) -> None:
        self.rows = np.random.default_rng(0).permutation(len(features))[:_MOST_ROWS]
        self._features = np.nan_to_num(features[self.rows])
        self._levels = np.where(levels > 2, levels, 0)
        lengthscales = [LogNormal(1 + np.log(len(levels)) / 2, 1.5)] * len(levels)
        variances = LogNormal(-2.5, 2.5), LogNormal(0, 1.5)
        self._prior = HyperPrior.of([Normal(0, 1), *variances, *lengthscales])

    def fit(self, z: Floats, kernel: str = "matern52") -> Trial:
        """The posterior's mode, for standardised outputs `z` (N,)."""
        family = ClosedFormFamily(kernel, self._levels, 1, 1e-6)
        value, theta = climb(family, self._prior, self._features, z[self.rows, None], self._prior.a)
        return Trial(value, float(np.exp(theta[1])))

    def choose_kernel(self, z: Floats) -> str:
        """The smoothest kernel that no rougher one clearly beats, for outputs `z` (N,)."""
        z = (z - z.mean()) / (z.std() or 1.0)
        scores = np.array([self.fit(z, kernel).log_posterior for kernel in _KERNELS])
        return _KERNELS[(scores > scores.max() - _CLEAR_GAIN).argmax()]
