"""Tables whose effects are known, and short fits of them that the tests share."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

from emgp import EMGPClassifier, EMGPRegressor


def short(model, X, y, **how):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.set_params(n_sweeps=40, n_draws=12, random_state=0, n_jobs=1).fit(X, y, **how)


def trial(rows=120):
    """The drug adds 2 in the north and 4 in the south, and goes mostly to the old."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(20, 80, rows), "noise": rng.normal(size=rows)})
    X["site"] = rng.choice(["north", "south"], rows)
    X["arm"] = np.where(rng.random(rows) < X["age"] / 100, "drug", "placebo")
    return X, pd.Series(trial_mean(X) + rng.normal(0, 0.5, rows), name="score")


def trial_mean(X):
    return 0.1 * X["age"] + (X["arm"] == "drug") * np.where(X["site"] == "north", 2, 4)


@cache
def trial_model():
    return short(EMGPRegressor(), *trial())


@cache
def branches():
    """y is 5 + x or -5 - x, at random, and the upper branch has the most rows."""
    rng = np.random.default_rng(0)
    x, upper = rng.uniform(0, 2, 100), np.arange(100) < 60
    y = np.where(upper, 5 + x, -5 - x) + rng.normal(0, 0.1, 100)
    return short(EMGPRegressor(), x[:, None], y, start=upper)


@cache
def of_kind(kind, gaps=3):
    """Each kind of target rises with x0, which has so many `gaps`."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 3, (50, 2))
    z = X[:, 0] + rng.normal(0, 0.4, 50)
    X[:gaps, 0] = np.nan
    words = np.array(["a", "b", "c"])[z.clip(0, 2.9).astype(int)]
    years = rng.choice([1.0, 4.0], 50)
    model, y, how = {
        "count": (EMGPRegressor("count"), rng.poisson(np.exp(z)), {}),
        "rate": (EMGPRegressor("count"), rng.poisson(years * np.exp(z)), {"exposure": years}),
        "ordinal": (EMGPRegressor("ordinal", levels=["a", "b", "c"]), words, {}),
        "bounded": (EMGPRegressor(bounds=(0, None)), (z - 1).clip(0), {}),
        "censored": (EMGPRegressor(), z.clip(max=2.5), {"y_upper": np.where(z > 2.5, np.inf, z)}),
        "binary": (EMGPClassifier(), z > 1.5, {}),
        "classes": (EMGPClassifier(), words, {}),
        "logit": (EMGPClassifier(link="logit"), words, {}),
    }[kind]
    return short(model, X, y, **how)
