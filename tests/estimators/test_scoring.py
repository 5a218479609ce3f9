"""Scores, spreads, rows and pictures of a fitted model's distribution."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from emgp import InputError, Structure, crps_scorer, log_density_scorer
from emgp.posterior import normal_distribution
from tests.estimators.cases import quick, wave

SHORT = {"n_sweeps": 20, "n_draws": 5, "kernel": "se"}


@pytest.fixture(scope="module")
def model():
    return quick(**SHORT).fit(*wave(40))


def test_the_standard_deviation_is_that_of_the_draws(model):
    X = wave(3, seed=1)[0]
    mean, std = model.predict(X, return_std=True)
    squares = (model.predict_distribution(X).sample(100_000, 0) - mean) ** 2
    assert (np.abs(squares.mean(0) - std**2) < 5 * squares.std(0) / np.sqrt(100_000)).all()
    np.testing.assert_array_equal(mean, model.predict(X))


@pytest.mark.parametrize("asked", [False, True], ids=["fresh", "already asked"])
@pytest.mark.parametrize(
    "rows", [2, -1, slice(1, None, 2), [4, 0, 4], np.arange(5) > 2, pd.Series(np.arange(5) < 2), []]
)
def test_rows_of_a_distribution(model, rows, asked):
    X = wave(5, seed=1)[0]
    X[4, 0] = np.nan
    whole, expected = model.predict_distribution(X), model.predict_distribution(X)
    if asked:
        assert len(whole.mean) == 5
    part = pickle.loads(pickle.dumps(whole[rows]))
    np.testing.assert_allclose(part.mean, np.atleast_1d(expected.mean[rows]))
    np.testing.assert_allclose(part.crps(0.3), np.atleast_1d(expected.crps(0.3)[rows]))
    with pytest.raises(IndexError):
        whole[5]


def test_scorers_in_cross_validation_of_a_pipeline():
    (X, y), pipeline = wave(40), make_pipeline(StandardScaler(), quick(**SHORT))
    train, test = next(KFold(2).split(X))
    pipeline.fit(X[train], y[train])
    held_out = pipeline[-1].predict_distribution(pipeline[0].transform(X[test]))
    expected = held_out.log_prob(y[test]).mean(), -held_out.crps(y[test]).mean()
    for scorer, value in zip((log_density_scorer, crps_scorer), expected, strict=True):
        assert cross_val_score(pipeline, X, y, cv=[(train, test)], scoring=scorer) == pytest.approx(
            value
        )


def test_a_search_finds_the_kernel_that_can_bend():
    scoring = {"density": log_density_scorer, "crps": crps_scorer}
    grid = {"kernel": ["linear", "se"]}
    model = quick(structure=Structure(smooth=False, steps=False), **SHORT)  # which bend as well
    search = GridSearchCV(model, grid, scoring=scoring, refit="crps", cv=2).fit(*wave(60))
    assert search.best_params_ == {"kernel": "se"}
    assert list(search.cv_results_["rank_test_density"]) == [2, 1]


def test_levels_that_are_words_are_scored_by_position():
    X = np.random.default_rng(0).uniform(size=(60, 1))
    y = pd.Series(pd.cut(X[:, 0], 3, labels=["low", "mid", "high"]))
    model = quick("ordinal").fit(X, y)
    assert model.score(X, y) > 0.7
    assert -0.3 < crps_scorer(model, X, y) < 0
    axes = model.predict_distribution(X).plot(ax=Figure().subplots())
    assert [label.get_text() for label in axes.get_xticklabels()] == ["low", "mid", "high"]


def test_a_plot_shows_densities_or_bands():
    distribution = normal_distribution([0.0, 3.0, 1.0], [1.0, 0.1, 2.0])
    for line in distribution.plot(ax=Figure().subplots()).lines:
        y, density = line.get_data()
        assert np.diff(y) @ (density[1:] + density[:-1]) / 2 == pytest.approx(1, abs=0.01)
    (median,) = distribution.plot([2, 0, 1], ax=Figure().subplots()).lines
    np.testing.assert_allclose(median.get_ydata(), [3, 1, 0], atol=1e-9)
    with pytest.raises(InputError, match="each of the 3 rows"):
        distribution.plot([1, 2])


@pytest.mark.parametrize(
    "draw",
    [
        lambda model, X, **seed: model.predict_distribution(X).sample(3, **seed),
        lambda model, X, **seed: model.predict_regime(X, 0).sample(3, **seed),
        lambda model, X, **seed: model.predict_input(1, X).sample(3, **seed),
        lambda model, X, **seed: model.sample_y(X, 3, **seed),
        lambda model, X, **seed: model.sample_curves(X, 3, **seed),
    ],
)
def test_draws_are_fresh_unless_seeded_also_in_copies(model, draw):
    X, copies = wave(40)[0][:2], [pickle.loads(pickle.dumps(model)) for _ in range(2)]
    assert not np.array_equal(*(draw(copy, X) for copy in copies))
    np.testing.assert_array_equal(*(draw(copy, X, random_state=1) for copy in copies))


def test_a_dict_of_scorers_is_given_the_weights():
    (X, y), weights = wave(24), np.arange(24) % 3
    train, test = next(KFold(2).split(X))
    scoring = {"density": log_density_scorer, "crps": crps_scorer}
    search = GridSearchCV(quick(**SHORT), {}, scoring=scoring, refit=False, cv=[(train, test)])
    found = search.fit(X, y, sample_weight=weights).cv_results_["mean_test_crps"]
    model = quick(**SHORT).fit(X[train], y[train], sample_weight=weights[train])
    given = None if sklearn.__version__.startswith("1.6") else weights[test]  # it weights no scorer
    assert found == pytest.approx(crps_scorer(model, X[test], y[test], sample_weight=given))


def test_dollars_are_not_typeset():
    levels = ["$0_to_$9", "$9_to_$99"]
    X = pd.DataFrame({"$a_$": np.arange(20.0), "$b_$": levels * 10})
    model = quick("ordinal", levels=levels, **SHORT).fit(X, np.repeat(levels, 10))
    for x in (None, X["$a_$"], X["$b_$"]):
        axes = model.predict_distribution(X).plot(x, ax=Figure().subplots())
        axes.figure.draw_without_rendering()  # as mathematics, each of them is an error
    assert "mathjax_ignore" in model.summary()._repr_html_()
