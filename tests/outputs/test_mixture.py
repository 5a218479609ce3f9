"""The latent mixture and the warp, against SciPy and plain differences."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from emgp.outputs import Warp
from tests.outputs.cases import BENT, LATENT, for_each_row, mixture


def test_the_density_cdf_and_interval_masses_match_scipy_in_the_tails_too():
    z = for_each_row([-45, -9, -1.2, 0.3, 0.9, 7, 45])
    parts = z[..., None], LATENT.mean, LATENT.sd

    def mixed(log_values):
        return logsumexp(LATENT.log_weight + log_values, axis=-1)

    np.testing.assert_allclose(LATENT.log_pdf(z), mixed(stats.norm.logpdf(*parts)), rtol=1e-10)
    np.testing.assert_allclose(LATENT.cdf(z), np.exp(mixed(stats.norm.logcdf(*parts))), atol=1e-15)
    above = LATENT.log_mass(z, np.full_like(z, np.inf))
    np.testing.assert_allclose(above, mixed(stats.norm.logsf(*parts)), rtol=1e-8, atol=1e-12)


def test_quantiles_cross_a_gap_between_sharp_components():
    latent = mixture([[0.3, 0.7]], [[-1e3, 1e3]], [[1e-3, 1e-2]])
    q = np.array([1e-12, 0.1, 0.2999, 0.3001, 0.8, 1 - 1e-9])
    expected = np.r_[
        stats.norm.ppf(q[:3] / 0.3, -1e3, 1e-3), stats.norm.isf((1 - q[3:]) / 0.7, 1e3, 1e-2)
    ]
    np.testing.assert_allclose(latent.quantile(q[:, None])[:, 0], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("warp", [BENT, Warp.affine(3.0, 2.0)])
def test_a_warp_is_one_to_one_beyond_its_knots_and_has_the_slope_it_reports(warp):
    y = np.linspace(-30, 30, 200)
    np.testing.assert_allclose(warp(warp.knots), warp.values)
    np.testing.assert_allclose(warp.inverse(warp(y)), y)
    np.testing.assert_allclose(warp.slope(y), (warp(y + 1e-6) - warp(y)) / 1e-6, rtol=1e-6)
    np.testing.assert_array_equal(warp(np.array([-np.inf, np.inf])), [-np.inf, np.inf])
