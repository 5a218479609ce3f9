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

    def loss(theta: Floats) -> tuple[float, Floats]:
        gp.theta[:] = theta
        value, gradient, _ = family.evaluate(gp)
        return (-value, -gradient) if np.isfinite(value) else (1e12, np.zeros_like(theta))

    bounds = [(centre - 12, centre + 8) for centre in family.centre(prior)]
    found = minimize(loss, theta, jac=True, bounds=bounds, options={"maxiter": steps, "ftol": 1e-5})
    return -found.fun, found.x
