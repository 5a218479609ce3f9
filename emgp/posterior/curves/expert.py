"""One expert's curve given its rows, in one posterior draw.

The curve is phi(x) u plus a remainder that is independent between patches of rows, where phi is
the Nystrom basis of some inducing points (the partially independent conditional approximation).
With one patch and no inducing points, that is the exact GP. The kernel is reached only through
`Family.cross`.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from emgp._native import Floats, Ints
from emgp.experts.family import Family
from emgp.posterior.curves.low_rank import inverse_cholesky, inverted, pivoted_cholesky, whitened

_MOST_INDUCING, _CANDIDATES = 192, 1000
_MOST_KEPT_ROWS = 30_000  # past which patches are factorised anew, to save memory
_QUERIES_AT_ONCE = 4000
# The variance that may be left to independent noise, as a share of a query's own.
_LEFT_OF_MANY, _LEFT_OF_FEW, _ROUNDING = 1e-4, 1e-9, 1e-12


class Patch(NamedTuple):
    """Rows whose remainder and noise have the covariance L L'.

    `inverse` is L^-1, and `design` (rows, coefficients) and `z` (rows, draws, latents) are
    multiplied by it.
    """

    features: Floats
    nystrom: Floats
    inverse: Floats
    design: Floats
    z: Floats


class _Queries(NamedTuple):
    """What the remainder's posterior covariance needs of some points."""

    features: Floats
    nystrom: Floats
    seen: Floats  # the remainder's covariance with the patch, times L^-T
    prior: Floats
    variances: Floats

    def take(self, rows: Ints) -> "_Queries":
        return _Queries(*(part[rows] for part in self))


class ExpertCurve:
    """Its coefficients are standard normal a priori: first those of `basis`, and then u.

    Args:
        features, z: the expert's rows (n, D), and one or more draws of their latents
            (n, draws, latents). The curves take those in turn.
        basis: the shared mean's basis (rows, P) at any features, times its prior's sds.
        patches: each row's patch (n,), or None for one patch.
        linked: None to keep the patches apart. Otherwise they share a curve through inducing
            points, which are chosen among their rows and these features (any, D) of likely queries.
    """

    def __init__(
        self,
        family: Family,
        theta: Floats,
        features: Floats,
        z: Floats,
        basis: Callable[[Floats], Floats],
        patches: Ints | None = None,
        linked: Floats | None = None,
    ) -> None:
        self._family, self._theta, self._basis = family, theta, basis
        self._features, self._labels = features, patches
        self._z = z - family.mean(theta, features)[:, None]
        self._inducing, self._unmix = features[:0], np.empty((0, 0))
        if patches is not None and linked is not None:
            self._choose_inducing(linked)
        self._kept: dict[int, Patch] = {}

    @property
    def rank(self) -> int:
        """The number of inducing points."""
        return len(self._inducing)

    @property
    def has_patches(self) -> bool:
        return self._labels is not None

    def patches(self) -> Iterator[Patch]:
        return map(self._patch, [0] if self._labels is None else np.unique(self._labels).tolist())

    def noise(self, features: Floats) -> Floats:
        """The noise variance (queries,)."""
        return self._family.noise(self._theta, features)

    def at(
        self,
        features: Floats,
        patches: Ints | None,
        coefficients: Floats,
        rng: np.random.Generator | None,
        most: int,
    ) -> Floats:
        """Curves (queries, draws, latents), given `coefficients` (P + rank, draws, latents).

        The remainder is drawn with a rank of up to `most`, or is at its mean if there is no `rng`.
        """
        result = np.empty((len(features), *coefficients.shape[1:]))
        labels = np.zeros(len(features), int) if self._labels is None else patches
        assert labels is not None
        for label in np.unique(labels).tolist():
            rows = np.flatnonzero(labels == label)
            result[rows] = self._in_patch(
                self._patch(label), features[rows], coefficients, rng, most
            )
        return result + self._family.mean(self._theta, features)[:, None]

    def _in_patch(
        self,
        patch: Patch,
        features: Floats,
        coefficients: Floats,
        rng: np.random.Generator | None,
        most: int,
    ) -> Floats:
        """The pivots are among the first batch of queries, which is spread evenly through all."""
        shape, batches = coefficients.shape[1:], -(-len(features) // _QUERIES_AT_ONCE)
        flat = coefficients.reshape(len(coefficients), shape[0] * shape[1])
        z = in_turn(patch.z, shape[0]) if rng else patch.z.mean(1)
        unexplained = z.reshape(len(z), flat.shape[1]) - patch.design @ flat
        weights = patch.inverse.T @ unexplained
        result = np.empty((len(features), flat.shape[1]))
        order = np.arange(len(features)) if rng is None else rng.permutation(len(features))
        for batch, rows in enumerate(np.array_split(order, batches)):
            own, nystrom = features[rows], self._nystrom(features[rows])
            cross, prior = self._family.cross(self._theta, own, patch.features)
            if self.rank:
                cross -= nystrom @ patch.nystrom.T
            result[rows] = np.hstack([self._basis(own), nystrom]) @ flat + cross @ weights
            if rng is None:
                continue
            seen = whitened(cross, patch.inverse)
            variances = prior - self.noise(own) - _squares(nystrom) - _squares(seen)
            queries = _Queries(own, nystrom, seen, prior, variances.clip(min=0))
            if batch == 0:
                factor, pivots = self._factorise(queries, most, rng)
                anchors, unmix = queries.take(pivots), inverted(factor[pivots])
                shared = rng.standard_normal((len(pivots), flat.shape[1]))
            else:
                factor = whitened(self._covariance(queries, anchors), unmix)
            left = np.sqrt((queries.variances - _squares(factor)).clip(min=0))
            alone = rng.standard_normal((len(rows), flat.shape[1]))
            result[rows] += factor @ shared + left[:, None] * alone
        return result.reshape(len(features), *shape)

    def _factorise(
        self, queries: _Queries, most: int, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        share = _LEFT_OF_FEW if len(queries.prior) <= most // 4 else _LEFT_OF_MANY
        # Where the inducing points carry the curve, a small remainder needs no care.
        scale = queries.variances + bool(self.rank) * self.noise(queries.features) / len(self._z)
        return pivoted_cholesky(
            lambda chosen: self._covariance(queries, queries.take(chosen)),
            queries.variances,
            share * scale + _ROUNDING * queries.prior,
            most,
            rng,
        )

    def _covariance(self, a: _Queries, b: _Queries) -> Floats:
        covariance = self._family.cross(self._theta, a.features, b.features)[0] - a.seen @ b.seen.T
        return covariance - a.nystrom @ b.nystrom.T if self.rank else covariance

    def _choose_inducing(self, queries: Floats) -> None:
        """Enough to leave of the prior far less than all the rows together can resolve."""
        family, theta, rng = self._family, self._theta, np.random.default_rng(0)
        points = self._features[rng.permutation(len(self._features))[:_CANDIDATES]]
        points = family.form.of_typical_groups(np.vstack([points, queries]))
        prior, noise = family.cross(theta, points, points[:0])[1], self.noise(points)
        factor, pivots = pivoted_cholesky(
            lambda chosen: family.cross(theta, points, points[chosen])[0],
            prior - noise,
            0.01 * noise / len(self._z) + 1e-9 * prior,
            _MOST_INDUCING,
            rng,
        )
        self._inducing, self._unmix = points[pivots], inverted(factor[pivots])

    def _nystrom(self, features: Floats) -> Floats:
        if not self.rank:
            return np.empty((len(features), 0))
        return whitened(self._family.cross(self._theta, features, self._inducing)[0], self._unmix)

    def _patch(self, label: int) -> Patch:
        if label in self._kept:
            return self._kept[label]
        rows = slice(None) if self._labels is None else self._labels == label
        features = self._features[rows]
        nystrom = self._nystrom(features)
        covariance = self._family.cross(self._theta, features, features)[0]
        if self.rank:
            covariance -= nystrom @ nystrom.T
        covariance[np.diag_indices_from(covariance)] += self.noise(features)
        inverse = inverse_cholesky(covariance)
        design = inverse @ np.hstack([self._basis(features), nystrom])
        patch = Patch(features, nystrom, inverse, design, np.tensordot(inverse, self._z[rows], 1))
        if len(self._z) <= _MOST_KEPT_ROWS:
            self._kept[label] = patch
        return patch


def in_turn(values: Floats, count: int) -> Floats:
    """(any, count, latents): the draws (any, draws, latents), over and over."""
    return values[:, np.arange(count) % values.shape[1]]


def _squares(matrix: Floats) -> Floats:
    return np.einsum("ij,ij->i", matrix, matrix)
