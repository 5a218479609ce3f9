"""Small experts of every built-in kernel, and what GPyTorch makes of them."""

from typing import NamedTuple

import numpy as np
import pytest
import torch

from emgp.experts import kernels
from emgp.experts.family import ClosedFormFamily, Family
from emgp.experts.priors import Gamma, HyperPrior, LogNormal, Normal

#: The levels of each input, the number of latents and the noise floor.
SHAPES = {"plain": ([0, 0, 0], 1, 0.0), "categories, latents and floor": ([0, 4, 0, 3], 3, 0.03)}


def every_kernel_and_shape(test):
    by_shape = pytest.mark.parametrize("shape", SHAPES)(test)
    return pytest.mark.parametrize("name", [*kernels.BUILT_IN, "se+trend"])(by_shape)


class Case(NamedTuple):
    family: Family
    prior: HyperPrior
    theta: np.ndarray
    features: np.ndarray
    z: np.ndarray

    def gp(self, bounds=None):
        gp = self.family.build(self.prior)
        gp.assign(self.theta, self.prior, self.features, self.z, bounds)
        return gp


def some_features(rng, levels, rows):
    return np.column_stack(
        [rng.integers(count, size=rows) if count else rng.normal(size=rows) for count in levels]
    ).astype(float)


def built_in(name, shape="plain", rows=21):
    rng, (levels, latents, floor) = np.random.default_rng(0), SHAPES[shape]
    scales = [Gamma(4.0, 3.0), *[LogNormal(0.3, 0.4)] * (len(levels) - 1)]
    priors = [*[Normal(0.2, 0.5)] * latents, LogNormal(-2.0, 0.5), Gamma(2.0, 1.5)]
    name, trend, _ = name.partition("+trend")
    sloped = np.flatnonzero(np.array(levels) == 0) if trend else []
    direction = np.where(levels, 0, np.linspace(4, -1, len(levels))) if trend else []
    runs = [Normal(0.4, 0.1)] * bool(trend) + [LogNormal(0.5, 0.3)] * len(sloped)
    prior = HyperPrior.of(priors + scales[: None if kernels.BUILT_IN[name][1] else 1] + runs)
    family = ClosedFormFamily(name, np.array(levels), latents, floor, sloped, 12.0, direction)
    data, theta = (
        (some_features(rng, levels, rows), rng.normal(size=(rows, latents))),
        prior.draw(rng, 1)[0],
    )
    if trend:  # one input is off in the curve, and another in the trend
        theta[[latents + 3, -1]] = 18
    return Case(family, prior, theta, *data)


def gpytorch_prediction(gp, query):
    """The mean (queries, latents) and variance (queries,) of new latents, noise included."""
    with torch.no_grad():
        found = gp.likelihood(gp.eval()(torch.from_numpy(query)))
        mean, variance = (v.numpy().reshape(-1, len(query)) for v in (found.mean, found.variance))
    gp.train()
    return mean.T, variance[0]
