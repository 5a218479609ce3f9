"""Pairs of inputs in the shared mean."""

import numpy as np
import pandas as pd
import pytest

from emgp import EMGPRegressor, Structure
from tests.estimators.cases import quick

pytestmark = pytest.mark.filterwarnings("ignore::emgp.ConvergenceWarning")


def test_a_rare_level_with_a_curve_of_its_own_gets_it_on_a_large_table():
    rng = np.random.default_rng(0)
    t, shop = rng.uniform(0, 3, 3200), rng.choice(list("abc"), 3200)
    shop[:20] = "d"
    y = np.where(shop == "d", -np.cos(t), np.cos(t)) + (shop == "b") + rng.normal(0, 0.2, 3200)
    model = EMGPRegressor(n_sweeps=25, n_draws=6, random_state=0)
    model.fit(pd.DataFrame({"t": t, "shop": shop}), y)
    asked = np.linspace(0.3, 2.7, 20)
    found = model.predict(pd.DataFrame({"t": asked, "shop": "d"}))
    assert np.sqrt(np.mean((found + np.cos(asked)) ** 2)) < 0.2


@pytest.mark.parametrize("partner", ["number", "two values", "levels"])
def test_a_pair_is_offered_only_where_the_inputs_interact(partner):
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(150, 4)), columns=list("abcd"))
    other = {
        "number": X["b"],
        "two values": 3.0 * (X["b"] > 0),
        "levels": X["b"].round().clip(-1, 1),
    }
    X["b"] = other[partner].astype(str) if partner == "levels" else other[partner]
    X.loc[::10, "a"], noise = np.nan, rng.normal(0, 0.3, 150)
    joint, additive = X["a"].fillna(0) * other[partner], X["a"].fillna(0) + other[partner]
    assert quick(n_sweeps=2).fit(X, joint + noise).structure_.interactions
    assert not quick(n_sweeps=2).fit(X, additive + noise).structure_.interactions
    without = quick(n_sweeps=2, structure=Structure(interactions=False))
    assert not without.fit(X, joint + noise).structure_.interactions


def test_both_inputs_of_a_pair_are_relevant():
    """Over three tables, since one chain may lend an idle input to a chance regime."""
    rng, found = np.random.default_rng(2), []
    for _ in range(3):
        x = rng.uniform(-1, 1, (150, 4))
        model = EMGPRegressor(n_sweeps=60, n_draws=20, random_state=0)
        model.fit(x, 3 * x[:, 1] * x[:, 3] + rng.normal(0, 0.3, 150))
        found.append(model.input_relevance_["curve"])
    assert np.min(found, axis=0)[[1, 3]].min() > 0.9
    assert np.mean(found, axis=0)[[0, 2]].max() < 0.7


def test_a_product_of_two_inputs_goes_on_past_the_data():
    rng = np.random.default_rng(3)
    x = rng.uniform(-1, 1, (150, 3))
    model = EMGPRegressor(n_sweeps=60, n_draws=20, random_state=0)
    model.fit(x, 3 * x[:, 0] * x[:, 1] + rng.normal(0, 0.3, 150))
    found = model.predict([[2.0, 2.0, 0.0], [2.0, -2.0, 0.0]])
    np.testing.assert_allclose(found, [12, -12], rtol=0.15)
