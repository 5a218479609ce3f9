"""Simulated studies, each with the method that a statistician would use on it.

In each, `arm` has an effect that this method detects about 60% of the time, at any number of rows.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, gamma, gammainc

from emgp import EMGPClassifier, EMGPRegressor
from emgp._native import Floats

_ERRORS = 2.21  # an effect of this many standard errors is detected 60% of the time
_Z = 1.96


@dataclass(frozen=True)
class Study:
    """`usual` is that method's estimate and 95% interval, for the last row of the contrast."""

    model: Any
    X: pd.DataFrame
    y: Any
    truth: float
    usual: Floats
    fit_arguments: dict[str, Any] = field(default_factory=dict)
    by: str | None = None


def _randomised(rng: np.random.Generator, rows: int, covariates: int) -> pd.DataFrame:
    X = pd.DataFrame(rng.normal(size=(rows, covariates))).add_prefix("x")
    return X.assign(arm=rng.permutation(rows) % 2)


def _least_squares(X: pd.DataFrame, y: Any) -> Floats:
    fit = sm.OLS(y, sm.add_constant(X)).fit()
    return np.array([fit.params["arm"], *fit.conf_int().loc["arm"]])


def _wald(estimate: float, variance: float) -> Floats:
    return estimate + np.array([0, -_Z, _Z]) * np.sqrt(variance)


def _standardised(fit: Any, X: pd.DataFrame, weights: Any = None) -> Floats:
    """A generalised linear model's average contrast, with an interval by the delta method."""
    link, means, slopes = fit.family.link, [], []
    for arm in (1, 0):
        design = sm.add_constant(X.assign(arm=arm), has_constant="add").to_numpy(dtype=float)
        linear = design @ fit.params.to_numpy()
        means.append(np.average(link.inverse(linear), weights=weights))
        slopes.append(np.average(link.inverse_deriv(linear)[:, None] * design, 0, weights))
    gradient = slopes[0] - slopes[1]
    return _wald(means[0] - means[1], gradient @ fit.cov_params().to_numpy() @ gradient)


def trial(rng: np.random.Generator, rows: int = 100) -> Study:
    X, effect = _randomised(rng, rows, 6), _ERRORS * 2 / np.sqrt(rows)
    y = X["x0"] + effect * X["arm"] + rng.normal(size=rows)
    return Study(EMGPRegressor(), X, y, effect, _least_squares(X, y))


def subgroups(rng: np.random.Generator, rows: int = 200) -> Study:
    """The men alone gain. The usual method is least squares with the interaction."""
    X, effect = _randomised(rng, rows, 3), _ERRORS * 2 / np.sqrt(rows / 2)
    X["man"] = rng.integers(2, size=rows)
    y = X["x0"] + (0.3 + effect * X["arm"]) * X["man"] + rng.normal(size=rows)
    usual = _least_squares(X.assign(woman_arm=X["arm"] * (1 - X["man"])), y)
    return Study(EMGPRegressor(), X, y, effect, usual, by="man")


def visits(rng: np.random.Generator, rows: int = 300) -> Study:
    """The gap at the last of five visits. Patients leave after a high reading."""
    patients = rows // 5
    patient, visit = np.divmod(np.arange(5 * patients), 5)
    X = pd.DataFrame({"patient": patient, "visit": visit, "arm": patient % 2})
    gap = -_ERRORS * 11 / np.sqrt(patients)
    level, slope = rng.normal(20, 3, patients), rng.normal(0, 1, patients)
    y = level[patient] + (slope[patient] + gap / 4 * X["arm"]) * visit + rng.normal(size=len(X))
    stays = ~(y > 24).groupby(patient).cummax().groupby(patient).shift(fill_value=False)
    X, y = X[stays], y[stays]
    with warnings.catch_warnings(action="ignore"):
        mixed = smf.mixedlm("y ~ visit * arm", X.assign(y=y), "~visit", groups="patient").fit()
    last = np.array([0, 0, 1, 4])
    usual = _wald(last @ mixed.fe_params, last @ mixed.cov_params().to_numpy()[:4, :4] @ last)
    return Study(EMGPRegressor(groups="patient"), X, y, gap, usual, by="visit")


def clusters(rng: np.random.Generator, rows: int = 120) -> Study:
    """Ten clinics are randomised. The usual method is a t test of their adjusted means."""
    clinic = np.arange(rows) % 10
    X = pd.DataFrame({"clinic": clinic, "x0": rng.normal(size=rows), "arm": clinic % 2})
    effect = 2.5 * 2 * np.sqrt((0.36 + 10 / rows) / 10)
    y = 0.5 * X["x0"] + effect * X["arm"] + rng.normal(0, 0.6, 10)[clinic] + rng.normal(size=rows)
    slope = smf.ols("y ~ x0 + C(clinic)", X.assign(y=y)).fit().params["x0"]
    means = X.assign(y=y - slope * X["x0"]).groupby("clinic").mean()
    usual = _least_squares(means[["arm"]], means["y"])
    return Study(EMGPRegressor(groups="clinic"), X, y, effect, usual)


def binary(rng: np.random.Generator, rows: int = 300) -> Study:
    X, effect = _randomised(rng, rows, 4), _ERRORS * 4.7 / np.sqrt(rows)
    base = -1.2 + 0.7 * X["x0"] + 0.3 * X["x1"]
    y = 1 * (rng.random(rows) < expit(base + effect * X["arm"]))
    usual = _standardised(sm.GLM(y, sm.add_constant(X), sm.families.Binomial()).fit(), X)
    return Study(EMGPClassifier(), X, y, np.mean(expit(base + effect) - expit(base)), usual)


def trials(rng: np.random.Generator, rows: int = 30) -> Study:
    X, sizes = _randomised(rng, rows, 1), rng.integers(100, 900, rows)
    base, effect = -2 + 0.2 * X["x0"], _ERRORS * 6.1 / np.sqrt(500 * rows)
    y = rng.binomial(sizes, expit(base + effect * X["arm"]))
    fit = sm.GLM(np.c_[y, sizes - y], sm.add_constant(X), sm.families.Binomial()).fit()
    truth = np.average(expit(base + effect) - expit(base), weights=sizes)
    usual = _standardised(fit, X, sizes)
    return Study(EMGPRegressor("count"), X, y, truth, usual, {"trials": sizes})


def exposure(rng: np.random.Generator, rows: int = 150) -> Study:
    X, years = _randomised(rng, rows, 3), rng.lognormal(0, 0.8, rows)
    base, effect = 0.4 * X["x0"], _ERRORS * 1.55 / np.sqrt(rows)
    y = rng.poisson(years * np.exp(base + effect * X["arm"]))
    fit = sm.GLM(y, sm.add_constant(X), sm.families.Poisson(), exposure=years).fit()
    truth = np.average(np.exp(base), weights=years) * np.expm1(effect)
    usual = _standardised(fit, X, years)
    return Study(EMGPRegressor("count"), X, y, truth, usual, {"exposure": years})


def censored(rng: np.random.Generator, rows: int = 200) -> Study:
    """Weibull times, followed for five years. The usual method is Kaplan-Meier's mean."""
    X, shape, horizon = _randomised(rng, rows, 2), 1.3, 5.0
    scale, effect = 4 * np.exp(0.2 * X["x0"].to_numpy()), _ERRORS * 2.15 / np.sqrt(rows)
    times = scale * np.exp(effect * X["arm"].to_numpy()) * rng.weibull(shape, rows)
    y = np.minimum(times, rng.exponential(15, rows).clip(max=horizon))

    def restricted_mean(scales: Floats) -> float:
        shares = gammainc(1 / shape, (horizon / scales) ** shape)
        return float(np.mean(scales * gamma(1 + 1 / shape) * shares))

    arms = (X["arm"].to_numpy() == arm for arm in (1, 0))
    treated, control = (_kaplan_meier(y[own], (y == times)[own], horizon) for own in arms)
    usual = _wald(treated[0] - control[0], treated[1] + control[1])
    truth = restricted_mean(scale * np.exp(effect)) - restricted_mean(scale)
    upper = np.where(y == times, y, np.inf)
    return Study(EMGPRegressor(bounds=(0, None)), X, y, truth, usual, {"y_upper": upper})


def _kaplan_meier(times: Floats, died: np.ndarray, horizon: float) -> tuple[float, float]:
    """The restricted mean, and its variance by Greenwood's formula."""
    curve = sm.SurvfuncRight(times, died)
    areas = np.r_[1, curve.surv_prob] * np.diff(np.r_[0, curve.surv_times, horizon])
    later = areas.sum() - areas.cumsum()[:-1]
    left = np.maximum(curve.n_risk - curve.n_events, 1)
    return areas.sum(), np.sum(later**2 * curve.n_events / (curve.n_risk * left))


def confounders(rng: np.random.Generator, rows: int = 400) -> Study:
    """Each of 40 is too weak to be seen alone."""
    X = _randomised(rng, rows, 40)
    score, effect = X.filter(like="x").sum(axis=1) / np.sqrt(40), _ERRORS * 2.45 / np.sqrt(rows)
    X["arm"] = 1 * (rng.random(rows) < expit(1.5 * score))
    y = 0.3 * score + effect * X["arm"] + rng.normal(size=rows)
    return Study(EMGPRegressor(), X, y, effect, _least_squares(X, y))


DESIGNS: dict[str, Callable[..., Study]] = {
    design.__name__: design
    for design in (
        trial,
        subgroups,
        visits,
        clusters,
        binary,
        trials,
        exposure,
        censored,
        confounders,
    )
}
