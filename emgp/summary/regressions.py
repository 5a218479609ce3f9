"""The regressions behind a `LinearModel`. Each gives a location and a scale at each `query` row."""

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit
from scipy.stats import truncnorm

from emgp._native import Floats, Ints
from emgp.outputs.poisson import log_exposure

_STEPS, _SETTLED = 100, 1e-4
# On standardised columns. It matters only where least squares has no single answer.
_RIDGE = 1e-3
# It keeps the hazard above zero at a level in which no time has ended.
_HAZARD_RIDGE = 0.02


def least_squares(design: Floats) -> Floats:
    """(columns, rows): what takes a target to its least-squares coefficients."""
    gram = design.T @ design + _RIDGE * np.eye(design.shape[1])
    return linalg.cho_solve(linalg.cho_factor(gram), design.T)


def normal(design: Floats, lower: Floats, upper: Floats, query: Floats) -> Floats:
    """Interval regression, by expectation maximisation."""
    solver, hidden = least_squares(design), lower < upper
    z, unknown = np.where(np.isfinite(lower), lower, np.nan_to_num(upper, posinf=0.0)), 0.0
    freedom = max(len(z) - design.shape[1], 1)
    for _ in range(_STEPS):
        coefficients = solver @ z
        mean = design @ coefficients
        sd = max(np.sqrt((((z - mean) ** 2).sum() + unknown) / freedom), 1e-3 * hidden.any())
        if not hidden.any():
            break
        ends = ((end[hidden] - mean[hidden]) / sd for end in (lower, upper))
        shift, variance = _truncated_moments(*ends)
        moved = np.abs(mean[hidden] + sd * shift - z[hidden]).max()
        z[hidden], unknown = mean[hidden] + sd * shift, sd**2 * variance.sum()
        if moved < _SETTLED * sd:
            break
    leverage = ((query @ (solver @ solver.T)) * query).sum(1)
    return np.column_stack([query @ coefficients, sd * np.sqrt(1 + leverage)])


def _truncated_moments(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a standard normal from `a` to `b`."""
    a, b = a.clip(-40, 30), b.clip(-30, 40)
    at_a, at_b = truncnorm.pdf([a, b], a, b)
    mean = at_a - at_b
    return mean, (1 + a * at_a - b * at_b - mean**2).clip(0, 1)


def weibull(design: Floats, lower: Floats, upper: Floats, query: Floats) -> Floats:
    """Of log times that are exact or right-censored: the location and scale of their Gumbel law.

    The log cumulative hazard is linear in the design and the log time, so the loss is convex.
    """
    known = np.isfinite(lower)
    terms, seen = np.column_stack([design, lower])[known], (lower == upper)[known]

    def loss(p: Floats) -> tuple[float, Floats]:
        risk, events = terms @ p, seen.sum()
        hazard = np.exp(risk.clip(max=30))
        value = hazard.sum() - seen @ risk - events * np.log(p[-1]) + _HAZARD_RIDGE * (p @ p) / 2
        gradient = terms.T @ (hazard - seen) + _HAZARD_RIDGE * p
        gradient[-1] -= events / p[-1]
        return value, gradient

    start = np.r_[np.zeros(design.shape[1]), 1.0]
    bounds = [(None, None)] * design.shape[1] + [(1e-3, None)]
    *slopes, shape = optimize.minimize(loss, start, jac=True, bounds=bounds).x
    return np.column_stack([-(query @ slopes), np.ones(len(query))]) / shape


def poisson(design: Floats, counts: Floats, exposure: Floats, query: Floats) -> Floats:
    """Newton's method, and a lognormal rate that matches the counts' excess variance."""
    offset, means = log_exposure(exposure), (counts + 0.5) * (exposure > 0) + 1e-300
    coefficients = np.zeros(design.shape[1])
    for _ in range(_STEPS):
        working, root = np.log(means) - offset + counts / means - 1, np.sqrt(means)
        before, coefficients = (
            coefficients,
            least_squares(design * root[:, None]) @ (working * root),
        )
        means = np.exp(offset + (design @ coefficients).clip(-30, 30)) + 1e-300
        if np.abs(coefficients - before).max() < _SETTLED:
            break
    excess = ((counts - means) ** 2 - means).sum() / (means**2).sum()
    variance = np.log1p(max(excess, 1e-6))
    rates = (query @ coefficients).clip(-30, 30) - variance / 2
    return np.column_stack([rates, np.full(len(query), np.sqrt(variance))])


def binomial(design: Floats, counts: Floats, trials: Floats, query: Floats) -> Floats:
    """Newton's method, with normal noise in the log odds that matches the excess variance."""
    chances, variance = (counts + 0.5) / (trials + 1), 0.0
    shares, coefficients = counts / trials.clip(min=1), np.zeros(design.shape[1])
    for _ in range(_STEPS):
        spread = chances * (1 - chances)
        working = np.log(chances / (1 - chances)) + (shares - chances) / spread
        root = np.sqrt(trials * spread / (1 + (trials - 1).clip(min=0) * spread * variance))
        before, coefficients = (
            coefficients,
            least_squares(design * root[:, None]) @ (working * root),
        )
        chances = expit((design @ coefficients).clip(-20, 20))
        spread = chances * (1 - chances)
        excess = (trials * ((shares - chances) ** 2) - spread * (trials > 0)).sum()
        variance = max(excess / max(((trials - 1).clip(min=0) * spread**2).sum(), 1.0), 1e-6)
        if np.abs(coefficients - before).max() < _SETTLED:
            break
    # The noise pulls the mean chance towards a half, which these larger log odds make up for.
    log_odds = (query @ coefficients).clip(-20, 20) * np.sqrt(1 + np.pi * variance / 8)
    return np.column_stack([log_odds, np.full(len(query), np.sqrt(variance))])


def logistic(design: Floats, codes: Ints, classes: int, query: Floats) -> Floats:
    """A class that the rows lack gets half a row's chance."""
    from sklearn.linear_model import LogisticRegression  # only here, as it is slow to import

    chances = np.full((len(query), classes), 0.5 / len(codes))
    if np.ptp(codes):
        fitted = LogisticRegression(max_iter=1000).fit(design, codes)
        chances[:, fitted.classes_] = fitted.predict_proba(query)
    else:
        chances[:, codes[0]] = 1.0
    return chances / chances.sum(1, keepdims=True)
