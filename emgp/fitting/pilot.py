"""Quick fits of one GP, by which to choose the output's scale and the kernel before sampling."""

from typing import NamedTuple

import numpy as np

from emgp._native import Floats, Ints
from emgp.experts.family import ClosedFormFamily
from emgp.experts.mode import climb
from emgp.experts.priors import HyperPrior, LogNormal, Normal

_MOST_ROWS = 400
_KERNELS = ("se", "matern52", "matern32")  # from the smoothest
#: A less plain choice must raise the pilot's log posterior by this much.
CLEAR_GAIN = 5.0


class Trial(NamedTuple):
    log_posterior: float
    theta: Floats

    @property
    def noise(self) -> float:
        return float(np.exp(self.theta[1]))


class Pilot:
    """Fits `rows`, a sample of standardised `features` (N, D). An absent input counts as 0.

    The outputs `z` (N,) are standardised too.
    """

    def __init__(self, features: Floats, levels: Ints) -> None:
        self.rows = np.random.default_rng(0).permutation(len(features))[:_MOST_ROWS]
        self._features = np.nan_to_num(features[self.rows])
        self._levels = np.where(levels > 2, levels, 0)
        lengthscales = [LogNormal(1 + np.log(len(levels)) / 2, 1.5)] * len(levels)
        variances = LogNormal(-2.5, 2.5), LogNormal(0, 1.5)
        self._prior = HyperPrior.of([Normal(0, 1), *variances, *lengthscales])

    def fit(self, z: Floats) -> Trial:
        """The better of the modes found from all inputs alike, and from the best single input."""
        alike = np.r_[0.0, -1.0, 0.0, self._prior.a[3:] - 0.5]
        single = np.r_[0.0, -1.0, 0.0, self._prior.a[3:] + 1]
        single[3 + self._best_input(z)] = -0.5
        return _best([self._climb(z, "matern52", start) for start in (alike, single)])

    def compare(self, candidates: list[tuple[Floats, str]], offsets: Floats) -> Floats:
        """The log posterior of each pair of outputs and kernel, plus its offset.

        All climb from one mode, and again from the winner's, so that none wins by a luckier search.
        """
        start = self.fit(candidates[0][0]).theta
        scores = np.full(len(candidates), -np.inf)
        for _ in range(2):
            trials = [self._climb(z, kernel, start) for z, kernel in candidates]
            scores = np.maximum(scores, offsets + [trial.log_posterior for trial in trials])
            start = trials[scores.argmax()].theta
        return scores

    def choose_kernel(self, z: Floats) -> str:
        """The smoothest kernel that no rougher one clearly beats."""
        z = (z - z.mean()) / (z.std() or 1.0)
        scores = self.compare([(z, kernel) for kernel in _KERNELS], np.zeros(len(_KERNELS)))
        return _KERNELS[(scores > scores.max() - CLEAR_GAIN).argmax()]

    def _climb(self, z: Floats, kernel: str, start: Floats) -> Trial:
        family = ClosedFormFamily(kernel, self._levels, 1, 1e-6)
        return Trial(*climb(family, self._prior, self._features, z[self.rows, None], start))

    def _best_input(self, z: Floats) -> int:
        theta, outputs = np.array([0.0, -0.7, -0.7, -0.5]), z[self.rows, None]
        evidences = [
            ClosedFormFamily("matern52", levels, 1, 0.0)
            .factorise(theta, column.copy(), outputs)
            .log_evidence
            for levels, column in zip(
                self._levels[:, None], self._features.T[..., None], strict=True
            )
        ]
        return int(np.argmax(evidences))


def _best(trials: list[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.log_posterior)
