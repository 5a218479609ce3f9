"""The blocked inverse of a Cholesky factor, and the solves and products by it, against SciPy's."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import solve_triangular

from emgp.experts import triangular

pytestmark = pytest.mark.parametrize("n", [1, 2, 15, 16, 17, 32, 33, 48, 49, 100, 257])


def factor(n, noise=0.1):
    """A Cholesky factor, and the same with NaN above its diagonal."""
    x = np.random.default_rng(n).normal(size=n)
    lower = np.linalg.cholesky(np.exp(-(np.subtract.outer(x, x) ** 2)) + noise * np.eye(n))
    return lower, np.where(np.tri(n, dtype=bool), lower, np.nan)


def test_inverse_matches_scipy_whatever_lies_above_the_diagonal(n):
    lower, given = factor(n, noise=1e-6)
    found = np.tril(triangular.inverse_of_lower(given))
    np.testing.assert_allclose(found, solve_triangular(lower, np.eye(n), lower=True), atol=1e-7)
    np.testing.assert_array_equal(np.tril(given), lower)


@pytest.mark.parametrize("m", [0, 1, 37])
def test_forward_substitution_matches_scipy_and_keeps_its_argument(n, m):
    (lower, given), columns = factor(n), np.random.default_rng(m).normal(size=(m, n)).T
    before, found = columns.copy(), triangular.solve_lower(given, columns)
    np.testing.assert_allclose(lower @ found, columns, atol=1e-10)
    np.testing.assert_array_equal(columns, before)


@pytest.mark.parametrize("m", [0, 1, 37])
def test_the_product_reads_the_lower_triangle_alone(n, m):
    (lower, given), rows = factor(n), np.random.default_rng(m).normal(size=(m, n))
    found = triangular.times_transpose(rows.copy(), given)
    np.testing.assert_allclose(found, rows @ lower.T, atol=1e-12)


def test_each_latent_is_solved_and_their_densities_are_multiplied(n):
    (lower, given), vectors = factor(n), np.random.default_rng(0).normal(size=(3, n))
    solved, covariance = vectors.copy(), lower @ lower.T
    quadratic, log_density = triangular.solve_each(given, solved)
    np.testing.assert_allclose(solved @ covariance, vectors, atol=1e-9)
    assert quadratic == pytest.approx(np.vdot(solved, vectors))
    assert log_density == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(vectors).sum()
    )
