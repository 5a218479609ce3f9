"""Small tables, and short fits of them."""

import numpy as np
import pandas as pd

from emgp import EMGPRegressor


def wave(rows=60, seed=0, noise=0.1):
    """y = sin(2 x0) with noise, beside an input that does not matter."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (rows, 2))
    return X, np.sin(2 * X[:, 0]) + noise * rng.normal(size=rows)


def mixed(rows=50, seed=0):
    """A frame with every kind of column and a few gaps, and a target that rises with `dose`."""
    rng = np.random.default_rng(seed)
    stages = ["early", "middle", "late"]
    X = pd.DataFrame(
        {
            "dose": rng.uniform(0, 10, rows),
            "site": rng.choice(["north", "south", "east"], rows),
            "smoker": rng.random(rows) < 0.4,
            "stage": pd.Categorical(rng.choice(stages, rows), stages, ordered=True),
            "seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=rows), "D"),
            "visits": rng.poisson(3, rows),
        }
    )
    y = pd.Series(X["dose"] + 3 * (X["site"] == "east") + rng.normal(0, 0.3, rows), name="score")
    X.loc[[3, 7], "dose"] = np.nan
    X.loc[5, "site"] = None
    return X, y


def quick(output="continuous", **parameters):
    return EMGPRegressor(output, **{"n_sweeps": 60, "n_draws": 20, "random_state": 0} | parameters)


def fingerprint(model, X, **over):
    """Numbers that differ if anything in the chains or the predictive does."""
    traces = [values.ravel() for name, values in model.trace_.items() if name != "seconds"]
    return np.concatenate([*traces, model.partitions().ravel(), model.predict(X, **over)])
