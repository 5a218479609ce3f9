"""A large table's experts at new rows, each given its own rows among the query's nearest.

That approximates the untiled GP, whichever tiles the neighbours are in. A trend is no local matter,
so each expert's is estimated from tiles all over the table, and the neighbours see what it leaves.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from emgp._native import Floats, Ints
from emgp._parallel import in_order
from emgp._threads import workers
from emgp.sampler.state import Expert, State

_QUERIES_IN_A_BATCH = 64
_MOST_INPUTS = 30  # that count towards nearness
_MOST_TILES = 100  # from which a trend is estimated


class Near(NamedTuple):
    """Each query's nearest training rows, from the closest: both (queries, count)."""

    distances: Floats
    rows: Ints


class Neighbours:
    """Nearness is measured as it was for the tiles."""

    def __init__(self, features: Floats, scales: Floats) -> None:
        self._inputs = np.argsort(-scales, kind="stable")[: np.count_nonzero(scales)][:_MOST_INPUTS]
        self._scales = scales[self._inputs]
        self._tree = KDTree(self._points(features), leafsize=32)

    def _points(self, features: Floats) -> Floats:
        return features[:, self._inputs] * self._scales

    def of(self, features: Floats, count: int, without: Ints | None = None) -> Near:
        """`without` (queries,) gives each query a training row to leave out: itself, say."""
        ranks = range(1, min(count + (without is not None), self._tree.n) + 1)
        distances, rows = self._tree.query(self._points(features), ranks, workers=workers())
        if without is None:
            return Near(distances, rows)
        keep = rows != without[:, None]
        keep[keep.all(1), -1] = False
        return Near(distances[keep].reshape(len(rows), -1), rows[keep].reshape(len(rows), -1))


class _Trend(NamedTuple):
    """A regression on `inputs`: its coefficients, and their covariance."""

    inputs: Ints
    coefficients: Floats
    covariance: Floats

    def at(self, features: Floats) -> tuple[Floats, Floats]:
        design = features[:, self.inputs]
        return design @ self.coefficients, ((design @ self.covariance) * design).sum(1)


class LocalExperts:
    """One draw's experts."""

    def __init__(self, state: State) -> None:
        self.state, self._family = state, state.model.family
        self._curves = np.array([expert.theta for expert in state.experts])
        self._curves[:, self._curves.shape[1] - len(self._family.kernel.sloped) :] = np.inf
        self._trends = list(map(self._trend, state.experts, self._curves))
        self._residuals = state.z.copy()
        for expert, trend in zip(state.experts, self._trends, strict=True):
            self._residuals[expert.members] -= trend.at(state.features[expert.members])[0]

    def _trend(self, expert: Expert, curve: Floats) -> _Trend:
        """The posterior of slopes that all the expert's tiles share, given its `curve` in each."""
        kernel, latents = self._family.kernel, self._family.latents
        runs = expert.theta[len(curve) - len(kernel.sloped) :]
        inputs = kernel.sloped[runs <= kernel.dormant]
        precision, pull = (
            np.diag(np.exp(2 * runs[runs <= kernel.dormant])),
            np.zeros((len(inputs), latents)),
        )
        if not len(inputs):
            return _Trend(inputs, pull, precision)
        features, z, bounds = self.state.data(expert.members)
        assert bounds is not None
        for a, b in list(pairwise(bounds))[:: -(-len(bounds) // _MOST_TILES)]:
            _, factor = self._family.factorise_soundly(curve, features[a:b], z[a:b])
            design = features[a:b, inputs]
            precision += design.T @ factor.solve(design)
            pull += (factor.solved @ design).T
        covariance = linalg.pinvh(precision)
        return _Trend(inputs, covariance @ pull, covariance)

    def predict(self, query: Floats, near: Ints) -> tuple[Floats, Floats]:
        """Means (queries, experts, latents) and variances (queries, experts), given rows `near`."""
        state, family = self.state, self._family
        means = np.empty((len(query), len(state.experts), family.latents))
        variances = np.empty(means.shape[:2])

        def work(first: int) -> None:
            batch = slice(first, first + _QUERIES_IN_A_BATCH)
            owners, known = state.y_label[near[batch]], (state.features, self._residuals)
            for j, theta in enumerate(self._curves):
                own = np.where(owners == j, near[batch], -1)
                found = family.predict_nearby(theta, *known, query[batch], own)
                means[batch, j], variances[batch, j] = found

        batches = range(0, len(query), _QUERIES_IN_A_BATCH)
        list(in_order(work, batches, family.threaded and len(batches) > 1))
        for j, trend in enumerate(self._trends):
            mean, variance = trend.at(query)
            means[:, j] += mean
            variances[:, j] += variance
        return means, variances

    def cost(self, near: Ints) -> float:
        """About how many operations a query takes."""
        owners = self.state.y_label[near]
        sizes = np.array([(owners == j).sum(1) for j in range(len(self.state.experts))]) + 0.0
        return float((sizes**2 * (sizes / 3 + 100) + 1e4).sum(0).mean())
