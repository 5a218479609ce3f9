"""Marginals, conditionals, densities and draws of a chain, against their exact values."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from emgp import ConvergenceWarning, InputError, outputs
from emgp.outputs import Warp
from tests.joint.chains import Written, conditioned, joint_of, normal_joint
from tests.outputs.cases import DISCRETE, LIMITED, for_each_row
from tests.sampler.checks import LEVEL, critical

X = np.array([0.0, 2.0, -1.0])
COVARIANCE = np.array([[1.0, 1.6, -0.2], [1.6, 4.0, 0.1], [-0.2, 0.1, 0.25]])


def divergence(found, mean, sd):
    """Kullback-Leibler, from the true normal of each row: what the log score loses on average."""
    scores = stats.norm.ppf((np.arange(400) + 0.5) / 400)[:, None]
    y = mean + sd * scores
    return (stats.norm.logpdf(y, mean, sd) - found.log_prob(y)).mean(0)


def test_the_density_integrates_out_any_pattern_of_gaps():
    seen = np.array(list(product([False, True], repeat=3)))
    Y = np.where(seen, [1.5, 0.2, -0.9], np.nan)
    expected = [
        stats.multivariate_normal(cov=COVARIANCE[s][:, s]).logpdf(y[s]) if s.any() else 0.0
        for s, y in zip(seen, Y, strict=True)
    ]
    found = normal_joint(np.zeros(8), COVARIANCE).log_prob(Y)
    np.testing.assert_allclose(found, expected, atol=0.03)
    leading = [0, 4, 6, 7]
    np.testing.assert_allclose(found[leading], np.array(expected)[leading], atol=1e-12)


def test_marginals_and_moments():
    joint = normal_joint(X, COVARIANCE)
    sd = np.sqrt(COVARIANCE.diagonal())
    np.testing.assert_allclose((joint.mean - X[:, None]) / sd, 0, atol=0.01)
    np.testing.assert_allclose((joint.cov - COVARIANCE) / np.outer(sd, sd), 0, atol=0.03)
    for k in range(3):
        assert (np.abs(divergence(joint.marginal(k), X, sd[k])) < 0.003).all()


@pytest.mark.parametrize("correlation", [0.3, 0.9, 0.999])
@pytest.mark.parametrize("score", [0.5, -4.0])
def test_an_earlier_target_given_a_later_one(correlation, score):
    joint = normal_joint(X, np.array([[1, correlation], [correlation, 1]]))
    rest, sd = joint.given({"y1": X + score}), np.sqrt(1 - correlation**2)
    mean = X + correlation * score
    assert rest.targets == ["y0"]
    assert (np.abs(divergence(rest.marginal("y0"), mean, sd)) < 0.01).all()
    np.testing.assert_allclose(rest.log_prob(mean), stats.norm.logpdf(0, 0, sd), atol=0.02)
    assert (np.abs(divergence(joint.marginal("y1"), X, 1.0)) < 0.01).all()


def test_rows_may_know_different_targets_and_answer_alike_in_any_company():
    known = np.array([[np.nan, np.nan, 0.8], [3.0, np.nan, np.nan], [-2.0, np.nan, -1.2]])
    given = pd.DataFrame({"y0": known[:, 0], "y2": known[:, 2]})
    rest = normal_joint(X, COVARIANCE).given(given)
    for row in range(3):
        mean, covariance = conditioned(X[row], COVARIANCE, known[row])
        at = int(np.isnan(known[row, 0]))
        sd = np.sqrt(covariance[at, at])
        assert abs(divergence(rest.marginal("y1")[row], mean[at], sd)) < 0.02
    assert rest[0].mean == pytest.approx(rest.mean[:1])


def test_twenty_targets_with_half_of_them_known():
    covariance = 0.6 + 0.4 * np.eye(20)
    known = np.where(np.arange(20) % 2, np.linspace(0.5, 1.5, 20), np.nan)
    rest = normal_joint([0.0], covariance).given({k: known[k] for k in range(1, 20, 2)})
    mean, covariance = conditioned(0.0, covariance, known)
    sd = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose((rest.mean[0] - mean) / sd, 0, atol=0.25)
    np.testing.assert_allclose(rest.std[0] / sd, 1, atol=0.2)


def test_draws_have_the_joint_law_with_or_without_a_later_target():
    joint, count = normal_joint(X, COVARIANCE), 3000
    draws = joint.sample(count, 0)
    assert draws.shape == (count, 3, 3)
    white = (draws - X[:, None]) @ np.linalg.inv(np.linalg.cholesky(COVARIANCE)).T
    assert stats.kstest(white.ravel(), "norm").pvalue > LEVEL
    products = white.reshape(count, 9).T @ white.reshape(count, 9) / np.sqrt(count)
    assert np.abs(np.triu(products, 1)).max() < critical(36)  # between rows too
    assert not np.array_equal(joint.sample(2), joint.sample(2))
    assert not np.array_equal(joint[0].sample(2), joint[0].sample(2))
    assert not np.array_equal(joint.marginal(0).sample(2), joint.marginal(0).sample(2))

    mean, covariance = conditioned(0.0, COVARIANCE, np.array([np.nan, np.nan, 0.8]))
    draws = joint[0].given({"y2": 0.8}).sample(count, 0)[:, 0]
    white = (draws - mean) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    # Resampling four times as many particles at most doubles the variance.
    assert np.abs(white.mean(0)).max() < critical(2) * np.sqrt(2 / count)
    np.testing.assert_allclose(np.cov(white.T), np.eye(2), atol=critical(3) * np.sqrt(4 / count))


def test_a_conditional_keeps_two_sharp_modes_apart():
    joint = joint_of([0.0], Written(lambda x: x, 1.0), Written(lambda x, y: y**2, 0.1))
    found = joint.given({"y1": 2.0}).marginal("y0")
    y = np.linspace(-2, 2, 2001)
    density = stats.norm.pdf(y) * stats.norm.pdf(2.0, y**2, 0.1)
    density /= density.sum() * 0.002
    inside = density > 1e-9
    loss = (
        0.002 * density[inside] @ (np.log(density[inside]) - found.log_prob(y[inside, None])[:, 0])
    )
    assert abs(loss) < 0.05
    np.testing.assert_allclose(found.hpd(0.9)[0].mean(1), [-1.41, 1.41], atol=0.02)


CASES = {
    "ordinal logit": (DISCRETE["ordinal logit"], "ordinal", (-np.inf, np.inf)),
    "poisson": (outputs.Poisson(), "count", (-np.inf, np.inf)),
    "bounded count": (outputs.RoundedCount(Warp.affine(1.0, 2.0), 0.0, 3.0), "count", (0, 3)),
    "two masses": (LIMITED["two masses"], "continuous", (0.0, 4.0)),
    "two hurdles": (LIMITED["two hurdles"], "continuous", (-2.0, 8.0)),
}


@pytest.mark.parametrize("name", CASES)
def test_any_type_of_target_given_a_later_one(name):
    output = CASES[name][0]
    first = Written(lambda x: np.tile(0.3 * x, output.latents), 0.8, *CASES[name])
    joint = joint_of(X, first, Written(lambda x, y: y, 2.5))
    draws = first.distribution(X[:, None]).sample(200_000, 0)
    weights = stats.norm.pdf(2.0, draws, 2.5)
    at = for_each_row([-2.001, -2, -0.5, 0, 1, 2, 3, 3.999, 4, 7.999])
    expected = ((draws <= at[:, None]) * weights).sum(1) / weights.sum(0)
    np.testing.assert_allclose(joint.given({"y1": 2.0}).marginal(0).cdf(at), expected, atol=0.02)
    np.testing.assert_allclose(np.exp(joint.log_prob([np.nan, 2.0])), weights.mean(0), rtol=0.02)
    np.testing.assert_allclose(joint.mean[:, 1], draws.mean(0), atol=0.05)


def test_a_rough_answer_says_so():
    joint = normal_joint([0.0], np.array([[1, 0.99], [0.99, 1]]))
    with pytest.warns(ConvergenceWarning, match="In 1 of the rows the known targets are so unlik"):
        joint_of(
            [0.0], Written(lambda x: x, 1.0), Written(lambda x, y: np.sin(900 * y), 1e-4)
        ).log_prob([np.nan, 0.3])
    with pytest.warns(ConvergenceWarning, match="so unlikely"):
        joint.given({"y1": 12.0}).sample(1)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda joint: joint.marginal("y7"), "no target 'y7'. The targets are 'y0', 'y1'"),
        (lambda joint: joint.given({"y0": 1}).marginal("y0"), "The targets are 'y1'"),
        (lambda joint: joint.given({"y0": 1, "y1": 0}), "Every target is given"),
        (lambda joint: joint.given([1, 2, 3]), "as a dict"),
        (lambda joint: joint.given({"y0": [1, 2]}), "each of the 3 rows"),
        (lambda joint: joint.given({"y0": [1, 2.5, 0]}), "2.5 at position 1, which the model"),
        (lambda joint: joint.log_prob([[1, "many"]]), "cannot be 'many'"),
        (lambda joint: joint.log_prob(np.zeros((3, 3))), "Pass one for each of 'y0', 'y1'"),
        (lambda joint: joint.log_prob(pd.DataFrame({"y0": [1], "z": [0]})), "columns 'y0', 'z'"),
    ],
)
def test_refusals(ask, message):
    first = Written(lambda x: x, 0.5, outputs.Poisson(), "count")
    with pytest.raises(InputError, match=message):
        ask(joint_of(X, first, Written(lambda x, y: y, 1.0)))
