"""Each output type and link recovers a known distribution from simulated data."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

from emgp import EMGPClassifier, Priors
from tests.estimators.cases import quick

ROWS, GRID = 160, np.linspace(-1.6, 1.6, 17)


def classes(x):
    return softmax(np.column_stack([2 * x, -2 * x, 1 + 0 * x]), axis=1)


def two_classes(x):
    return expit(np.column_stack([-2.5 * x, 2.5 * x]))


def ordinal(x):
    return np.diff(expit(np.array([-np.inf, -2, 0, 1, 3, np.inf]) - 2.5 * x[:, None]))


def counts(x):
    return stats.poisson.pmf(np.arange(60), np.exp(1 + 0.9 * x[:, None]))


def simulate(masses):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, ROWS)
    return x[:, None], (masses(x).cumsum(1) < rng.random((ROWS, 1))).sum(1)


def assert_recovered(found, masses, y):
    """Near the truth in total variation, and far nearer than the marginal distribution is."""
    truth = masses(GRID)
    marginal = np.bincount(y, minlength=truth.shape[1]) / len(y)
    distance, blind = (np.abs(guess - truth).sum(1).mean() / 2 for guess in (found, marginal))
    assert distance < min(0.16, blind / 2.5)


@pytest.mark.parametrize("link", ["probit", "logit"])
@pytest.mark.parametrize("masses", [two_classes, classes])
def test_classes(masses, link):
    X, y = simulate(masses)
    model = EMGPClassifier(link=link, n_sweeps=150, n_draws=40, random_state=0).fit(X, y)
    assert_recovered(model.predict_proba(GRID[:, None]), masses, y)


@pytest.mark.parametrize(
    ("output", "masses", "options"),
    [
        ("ordinal", ordinal, {"link": "probit"}),
        ("ordinal", ordinal, {"link": "logit"}),
        ("ordinal", ordinal, {"priors": Priors(standardise=False)}),
        ("count", counts, {"link": "probit"}),
        ("count", counts, {"link": "log"}),
    ],
)
def test_ordered_outputs(output, masses, options):
    X, y = simulate(masses)
    model = quick(output, n_sweeps=150, n_draws=40, **options).fit(X, y)
    levels = np.arange(masses(GRID).shape[1])[:, None]
    assert_recovered(
        np.exp(model.predict_distribution(GRID[:, None]).log_prob(levels)).T, masses, y
    )


def test_text_levels_are_answered_in_text():
    X, y = simulate(ordinal)
    levels = ["none", "slight", "some", "much", "all"]
    model = quick("ordinal", levels=levels, n_sweeps=30).fit(X, np.array(levels)[y])
    assert list(model.predict([[-2], [2]])) == ["none", "all"]
