"""One draw's experts given all their rows, with the shared mean's coefficients integrated out.

That is universal kriging. With C = L L', an expert's covariances k with a query, and v = L^-1 k,
the mean is its own plus b' w + v' L^-1 (r - B w), at the coefficients' posterior mean w. Their
covariance V adds u' V u to the variance, where u = b - (L^-1 B)' v.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from emgp._native import Floats, Ints
from emgp.experts.triangular import inverse_of_lower, times_transpose
from emgp.numerics.distinct import distinct_rows
from emgp.sampler.mean_posterior import NormalEquations, whitened
from emgp.sampler.state import Expert, State

_CELLS_AT_ONCE = 100_000  # of a cross-covariance, which then stays in the processor's cache


class _Queries(NamedTuple):
    """The `features` of some queries, and the shared mean there before any expert's rows.

    That is b' w, b' times the root of V, and its variance past the data.
    """

    features: Floats
    mean: Floats
    spread: Floats
    beyond: Floats

    def take(self, rows: np.ndarray) -> "_Queries":
        return _Queries(*(part[rows] for part in self))


class _Solved(NamedTuple):
    """Some `rows` of an expert: L^-1, and L^-1 times the design and the residuals.

    Once V is known, the design is multiplied by its root.
    """

    rows: Ints
    theta: Floats
    inverse: Floats
    design: Floats
    residuals: Floats


class ConditionedExperts:
    """For a `state`, and its `thetas` with a new cluster's last."""

    def __init__(self, state: State, thetas: Floats) -> None:
        self._state, self._family, self._thetas = state, state.model.family, thetas
        found = [self._solve(expert) for expert in state.experts]
        parts = [part for own in found for part in own.values()]
        information = np.sum([part.design.T @ part.design for part in parts], axis=0)
        score = np.sum([part.design.T @ part.residuals for part in parts], axis=0)
        self._mean = NormalEquations(information, score, 0.0)
        for part in parts:
            part.residuals[:] -= part.design @ self._mean.mean
            part.design[:] = part.design @ self._mean.root
        #: For each expert, its rows under the key -1, or else each tile's under that tile.
        self._parts = [*found, {}]

    def _solve(self, expert: Expert) -> dict[int, _Solved]:
        state, model = self._state, self._state.model

        def solved(rows: Ints) -> tuple[float, _Solved]:
            known = state.features[rows], state.z[rows] - state.offset[rows]
            theta, factor = self._family.factorise_soundly(expert.theta, *known)
            design, residuals = whitened(
                state, (rows, theta, factor), state.mean.standardised_design
            )
            inverse = inverse_of_lower(factor.cholesky)
            return factor.log_evidence, _Solved(rows, theta, inverse, design, residuals)

        log_evidence, whole = solved(expert.members)
        # Tiles can follow a bend or a step of which the hyperparameters know nothing.
        needed = log_evidence + model.spec.approximation.tiles_gain
        if model.spec.tiling is None or state.evidence(expert) < needed:
            return {-1: whole}
        tiles = model.tile[expert.members]
        return {
            tile: solved(expert.members[tiles == tile])[1] for tile in np.unique(tiles).tolist()
        }

    @property
    def uses_tiles(self) -> bool:
        return any(-1 not in parts for parts in self._parts[:-1])

    def predict(
        self, j: int, query: Floats, tiles: Ints | None, without: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """Expert j's means (queries, latents) and variances (queries,), noise included.

        `tiles` has each query's, if any expert `uses_tiles`. `without` has a training row for each
        query, whose latent it must not see.
        """
        return self._predict(j, self._queries(query), tiles, without)

    def predict_each(self, query: Floats, tiles: Ints | None) -> list[tuple[Floats, Floats]]:
        """`predict` for each expert, and last for a new one."""
        queries = self._queries(query)
        return [self._predict(j, queries, tiles, None) for j in range(len(self._parts))]

    def _queries(self, features: Floats) -> _Queries:
        features, mean = self._state.with_group_noise(features), self._state.mean
        design, beyond = mean.standardised_design(features), mean.variance_beyond(features)
        return _Queries(features, design @ self._mean.mean, design @ self._mean.root, beyond)

    def _predict(
        self, j: int, queries: _Queries, tiles: Ints | None, without: Ints | None
    ) -> tuple[Floats, Floats]:
        parts = self._parts[j]
        if tiles is None or -1 in parts:
            return self._from(j, parts.get(-1), queries, without)
        means, variances = np.empty(queries.mean.shape), np.empty(len(tiles))
        for tile in np.unique(tiles).tolist():
            asked = tiles == tile
            known = queries.take(asked), None if without is None else without[asked]
            means[asked], variances[asked] = self._from(j, parts.get(tile), *known)
        return means, variances

    def _from(
        self, j: int, part: _Solved | None, queries: _Queries, without: Ints | None
    ) -> tuple[Floats, Floats]:
        family, query, spread = self._family, queries.features, queries.spread
        theta = part.theta if part else self._thetas[j]
        means, noise = family.mean(theta, query) + queries.mean, family.noise(theta, query)
        variances = family.cross(theta, query, query[:0])[1]
        if part:
            # Queries that differ only in inputs that are off are one point to the curve.
            first, which = distinct_rows(query[:, family.covarying(theta)])
            moved, explained, corrected = self._kriged(part, query[first])
            means += moved[which]
            variances -= explained[which]
            spread = spread - corrected[which]
        variances = np.maximum(variances, noise) + np.einsum("ij,ij->i", spread, spread)
        if without is not None:
            self._leave_out(part, query, without, spread, means, variances)
        return means, np.maximum(variances, noise) + queries.beyond

    def _kriged(self, part: _Solved, query: Floats) -> tuple[Floats, Floats, Floats]:
        """For each query, v' times the residuals, v' v, and v' times the design."""
        moved, explained = np.empty((len(query), part.residuals.shape[1])), np.empty(len(query))
        corrected = np.empty((len(query), part.design.shape[1]))
        size = max(_CELLS_AT_ONCE // len(part.rows), len(part.rows))
        for first in range(0, len(query), size):
            some = slice(first, first + size)
            v = self._whitened(part, query[some])
            moved[some], corrected[some] = v @ part.residuals, v @ part.design
            explained[some] = np.einsum("ij,ij->i", v, v)
        return moved, explained, corrected

    def _whitened(self, part: _Solved, query: Floats) -> Floats:
        """v (queries, rows)."""
        cross, _ = self._family.cross(part.theta, query, self._state.features[part.rows])
        return times_transpose(cross, part.inverse)

    def _leave_out(
        self,
        part: _Solved | None,
        query: Floats,
        rows: Ints,
        spread: Floats,
        means: Floats,
        variances: Floats,
    ) -> None:
        """With P the precision of all latents and a = P r, a row of weight c in a prediction moves
        its mean by -c a / P_ii and its variance by c^2 / P_ii. At the row itself that leaves
        z - a / P_ii and 1 / P_ii (Dubrule, 1983).
        """
        precision, errors, leverage = (values[rows] for values in self._by_row)
        weights, itself = np.einsum("qp,qp->q", spread, leverage), np.zeros(len(rows), dtype=bool)
        if part:
            held = np.flatnonzero(np.isin(rows, part.rows))
            columns = np.tril(part.inverse).T[np.searchsorted(part.rows, rows[held])]
            weights[held] += np.einsum("qn,qn->q", self._whitened(part, query[held]), columns)
            itself[held] = (query[held] == self._state.features[rows[held]]).all(1)
        means -= weights[:, None] * errors
        variances += weights**2 / precision
        means[itself] = self._state.z[rows[itself]] - errors[itself]
        variances[itself] = 1 / precision[itself]

    @cached_property
    def _by_row(self) -> tuple[Floats, Floats, Floats]:
        """For each training row: P_ii, a / P_ii, and its row of C^-1 B times the root of V."""
        precision, solved = np.empty(len(self._state.z)), np.empty(self._state.z.shape)
        leverage = np.empty((len(solved), len(self._mean.root)))
        for part in (part for own in self._parts for part in own.values()):
            inverse = np.tril(part.inverse)
            solved[part.rows] = inverse.T @ part.residuals
            leverage[part.rows] = inverse.T @ part.design
            plain = np.einsum("ij,ij->j", inverse, inverse)
            explained = (leverage[part.rows] ** 2).sum(1)
            precision[part.rows] = np.maximum(plain - explained, 1e-12 * plain)
        return precision, solved / precision[:, None], leverage
