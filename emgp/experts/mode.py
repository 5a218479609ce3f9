"""A mode of one expert's posterior: for choices made before sampling, and for a chain's start."""

import numpy as np
from scipy.optimize import minimize

from emgp._native import Floats
from emgp.experts.family import Family
from emgp.experts.priors import HyperPrior


def climb(
    family: Family, prior: HyperPrior, features: Floats, z: Floats, theta: Floats, steps: int = 40
) -> tuple[float, Floats]:
    """The log posterior and theta after `steps` of L-BFGS from `theta`."""
    gp = family.build(prior)
    gp.assign(theta, prior, features, z)
    # The first step is the gradient itself, which unscaled would leap to where all is noise.
    scale = max(float(np.nan_to_num(np.linalg.norm(family.evaluate(gp)[1]))), 1.0)

    def loss(theta: Floats) -> tuple[float, Floats]:
        gp.theta[:] = theta
        value, gradient, _ = family.evaluate(gp)
        return (-value / scale, -gradient / scale) if np.isfinite(value) else (1e12, 0 * theta)

    bounds = [(centre - 12, centre + 8) for centre in family.centre(prior)]
    options = {"maxiter": steps, "ftol": 1e-3 / max(scale, len(z)), "gtol": 1e-2 / scale}
    found = minimize(loss, theta, jac=True, bounds=bounds, options=options)
    return -found.fun * scale, found.x
