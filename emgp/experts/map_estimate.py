"""The MAP estimate of one expert's hyperparameters: for a pilot, and for a chain's start."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from emgp._native import Floats, Ints
from emgp.experts.family import ClosedFormFamily, Family
from emgp.experts.form import ExpertForm
from emgp.experts.priors import HyperPrior

# One input at a time is tried on this many rows, at these length-scales, in its own sds.
_SCANNED_ROWS, _SCANNED_INPUTS, _LENGTHSCALES = 250, 20, (0.04, 0.15, 0.6)


class SingleInput(NamedTuple):
    input: int
    log_lengthscale: float
    log_noise: float


def best_single_input(features: Floats, levels: Ints, z: Floats) -> SingleInput:
    """The input and length-scale that alone give `z` (rows,) the highest evidence.

    From a long length-scale, a wave of many cycles looks like noise, and no gradient leads to it.
    """
    features, z = features[:_SCANNED_ROWS, :_SCANNED_INPUTS], z[:_SCANNED_ROWS, None]
    half, trials = np.log(z.var() / 2 + 1e-12), []
    for d, column in enumerate(features.T):
        family = ClosedFormFamily(ExpertForm("matern52", levels[d : d + 1]))
        for lengthscale in np.log(_LENGTHSCALES) + np.log(column.std() or 1.0):
            theta = np.array([z.mean(), half, half, lengthscale])
            evidence = family.factorise(theta, column[:, None].copy(), z).log_evidence
            trials.append((evidence, SingleInput(d, lengthscale, half - 1)))
    return max(trials)[1]


def maximise(
    family: Family,
    prior: HyperPrior,
    features: Floats,
    z: Floats,
    theta: Floats,
    steps: int = 40,
    tiles: Ints | None = None,
    added: Floats | None = None,
    fixed: slice | np.ndarray = slice(0),
    floors: Mapping[int, float] | None = None,
) -> tuple[float, Floats]:
    """The log posterior and theta after `steps` of L-BFGS from `theta`.

    `tiles` are the bounds of a tiled expert's blocks, and `added` is a fixed covariance (n, n).
    Entries that are off or `fixed` stay as they are, and none goes below its entry of `floors`.
    """
    gp = family.spare(prior)
    gp.assign(theta, prior, features, z, tiles)
    if added is not None:
        gp.added_covariance = added
    moving = ~(theta > family.kernel.off_threshold)
    moving[fixed] = False
    # The first step is the gradient itself, which unscaled would leap to where all is noise.
    scale = max(float(np.nan_to_num(np.linalg.norm(family.evaluate(gp)[1][moving]))), 1.0)

    def loss(entries: Floats) -> tuple[float, Floats]:
        gp.theta[moving] = entries
        value, gradient, _ = family.evaluate(gp)
        if not np.isfinite(value):
            return 1e12, 0 * entries
        return -value / scale, -gradient[moving] / scale

    lowest, highest = family.centre(prior) - 16, family.centre(prior) + 8
    for entry, floor in (floors or {}).items():
        lowest[entry] = np.clip(floor, lowest[entry], highest[entry])
    bounds = list(zip(lowest[moving], highest[moving], strict=True))
    options = {"maxiter": steps, "ftol": 1e-3 / max(scale, len(z)), "gtol": 1e-2 / scale}
    found = minimize(loss, theta[moving], jac=True, bounds=bounds, options=options)
    gp.theta[moving] = found.x
    return -found.fun * scale, gp.theta.copy()
