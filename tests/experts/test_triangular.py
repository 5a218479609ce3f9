"""The blocked inverse of a Cholesky factor, against SciPy's."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular

from emgp.experts.triangular import inverse_of_lower


@pytest.mark.parametrize("n", [1, 2, 15, 16, 17, 32, 33, 48, 49, 100, 257])
def test_inverse_matches_scipy_whatever_lies_above_the_diagonal(n):
    x = np.random.default_rng(n).normal(size=n)
    lower = np.linalg.cholesky(np.exp(-(np.subtract.outer(x, x) ** 2)) + 1e-6 * np.eye(n))
    given = np.where(np.tri(n, dtype=bool), lower, np.nan)
    found = np.tril(inverse_of_lower(given))
    np.testing.assert_allclose(found, solve_triangular(lower, np.eye(n), lower=True), atol=1e-7)
    np.testing.assert_array_equal(np.tril(given), lower)
