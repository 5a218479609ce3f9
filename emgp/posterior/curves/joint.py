"""Draws of the latent's conditional distribution, joint across inputs.

A stored draw has its experts' curves and its gate's parameters integrated out. Here they are drawn
given the rest of it, with the shared mean's coefficients, several times for each stored draw.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from emgp._native import Floats, Ints
from emgp.numerics.distinct import distinct_rows
from emgp.numerics.mixture import Mixture
from emgp.posterior.curves.expert import ExpertCurve, in_turn
from emgp.posterior.curves.low_rank import inverse_cholesky
from emgp.posterior.curves.new_groups import NewGroups
from emgp.posterior.curves.source import Added, Source

#: An expert of a tiled model with no more rows than this is one exact GP.
MOST_EXACT_ROWS = 900
# The rank of a curve's draws, and of those of an expert that never has `_MINOR` of the weight.
_RANK, _MINOR_RANK, _MINOR = 400, 48, 0.1
_MOST_AROUND = 500
# Much of the doubt may lie in hidden latents, so a question rests on at least this many draws.
_LATENT_DRAWS = 160
# Of so many stored draws in a row, one says about as much as all.
_NEAR_COPIES, _FEWEST_STORED = 4, 20
# A stored draw resamples its gate once for so many curves, and at most so often. It does not at all
# if its smaller experts hold under this share of the rows.
_CURVES_PER_GATE, _MOST_GATES, _NEGLIGIBLE = 6, 6, 0.01
# Tiles are taken apart if that gains this log evidence, and this much more for each row. The labels
# and latents were drawn for separate tiles, which favours those.
_CLEAR_GAIN, _GAIN_BY_ROW = 5.0, 0.01


class ConditionalDraws(NamedTuple):
    """A mixture of normals for each of some draws and points.

    `log_weights` is (draws, points, experts), `means` (draws, points, experts, latents) and `sd`,
    which is the noise's, (points, experts).
    """

    log_weights: Floats
    means: Floats
    sd: Floats

    def pooled(self, points: Ints, weights: Floats | None = None) -> Mixture:
        """The average distribution of each row of `points` (sets, m), under `weights` (m,).

        Its rows are the draws times the sets.
        """
        draws, (sets, size) = len(self.means), points.shape
        shares = np.full(size, 1 / size) if weights is None else weights
        log_weights = self.log_weights[:, points] + np.log(shares)[:, None]
        return Mixture(
            log_weights.reshape(draws * sets, -1),
            self.means[:, points].reshape(draws * sets, -1, self.means.shape[-1]),
            np.tile(self.sd[points].reshape(sets, -1), (draws, 1)),
        )

    def each(self) -> Mixture:
        """A row for each draw and point."""
        return self.pooled(np.arange(len(self.sd))[:, None])


class DrawnCurves:
    """`count` draws of the curves and the gate, given one stored draw.

    They are joint over the points of one call of `at`. With a `count` of 0 it gives their means.
    `around` (any, D) has points like those, or is None to keep the tiles apart. The shared
    mean gains any `added` functions. Latents that y hides are drawn again, up to `latents` times.
    """

    def __init__(
        self,
        source: Source,
        index: int,
        count: int,
        rng: np.random.Generator,
        around: Floats | None,
        added: Added | None = None,
        latents: int = 1,
    ) -> None:
        self._source, self._rng, self.count = source, rng, count
        self._draw = source.draw(index)
        self.gate = self._draw.gate
        state, model = self.gate.state, source.model
        basis = partial(source.basis, state, added)
        z = source.latents(state, added, min(latents, count), rng)
        linked = None
        if around is not None and model.spec.tiling is not None:
            linked = (
                model.features(self.completed(around, 1)[0]) if len(around) else state.features[:0]
            )
        self._curves = []
        for expert in state.experts:
            rows = expert.members
            whole = model.spec.tiling is None or (
                linked is not None and len(rows) <= MOST_EXACT_ROWS
            )
            known = state.features[rows], z[rows], basis
            patches = None if whole else model.tile[rows]
            self._curves.append(ExpertCurve(model.family, expert.theta, *known, patches, linked))
        self._draw_coefficients(basis(state.features[:1]).shape[1], z.shape[1])
        self._established = source.established(state)
        sizes = np.bincount(state.y_label)[self._established]
        divided = sizes.max() <= (1 - _NEGLIGIBLE) * sizes.sum()
        gates = min(-(-count // _CURVES_PER_GATE), _MOST_GATES) if divided else 0
        self._gates = [
            (source.resampled(self.gate, rng), int(rng.integers(2**32))) for _ in range(gates)
        ]

    def _draw_coefficients(self, shared: int, sets: int) -> None:
        """Those of the shared mean and of all experts' inducing points are jointly normal."""
        ends = shared + np.cumsum([curve.rank for curve in self._curves])
        self._places = [
            np.r_[:shared, end - curve.rank : end]
            for curve, end in zip(self._curves, ends, strict=True)
        ]
        size, latents = ends[-1], self._source.model.family.latents
        precision, pull, fit = np.eye(size), np.zeros((size, sets, latents)), 0.0
        for curve, places in zip(self._curves, self._places, strict=True):
            own = np.zeros((len(places), len(places)))
            for patch in curve.patches():
                own += patch.design.T @ patch.design
                pull[places] += np.tensordot(patch.design.T, patch.z, 1)
                fit += latents * np.log(patch.inverse.diagonal()).sum() - (patch.z**2).sum() / 2
            precision[np.ix_(places, places)] += own
        inverse = inverse_cholesky(precision)
        scores = np.tensordot(inverse, pull, 1)
        #: Of one set of latents, less a constant.
        self.log_evidence = fit + (scores**2).sum() / 2 + latents * np.log(inverse.diagonal()).sum()
        if self.count:
            noise = self._rng.standard_normal((size, self.count, latents))
            scores = in_turn(scores, self.count) + noise
        self._coefficients = np.tensordot(inverse.T, scores, 1)

    def at(
        self, x: Floats, expert: int | None = None, average: bool = False, members: bool = False
    ) -> ConditionalDraws:
        """At complete rows `x` (points, D), under the gate or under one `expert`.

        With `average`, a single draw: the curves' mean, under the stored draw's own gate. A new
        group stands for the whole population, or with `members` is one member of it.
        """
        source, state, drawn = self._source, self.gate.state, bool(self.count) and not average
        first, which = distinct_rows(x)
        distinct = x[first]
        groups = NewGroups(state, source.model.features(distinct), self._rng if members else None)
        features = groups.features
        chosen = self._established.tolist() if expert is None else [expert]
        draws = self.count if drawn else 1
        log_weights = np.zeros((draws, len(distinct), 1))
        if len(chosen) > 1:
            log_weights = groups.in_one_regime(self._log_weights(distinct, drawn))
        tiles = None
        if any(self._curves[j].has_patches for j in chosen):
            tiles = source.model.tile[source.nearest_rows(features)]
        means = []
        for j, largest in zip(chosen, np.exp(log_weights.max((0, 1))), strict=True):
            coefficients = self._coefficients[self._places[j]]
            if not drawn:
                coefficients = coefficients.mean(1, keepdims=True)
            rank, rng = _RANK if largest > _MINOR else _MINOR_RANK, self._rng if drawn else None
            means.append(self._curves[j].at(features, tiles, coefficients, rng, rank))
            means[-1] += groups.effects(state.experts[j].theta, means[-1][0].size).reshape(
                means[-1].shape
            )
        unknown = [groups.variances(state.experts[j].theta) for j in chosen]
        sd = np.sqrt(np.add([self._curves[j].noise(features) for j in chosen], unknown)).T
        curves = np.stack(means, axis=2).swapaxes(0, 1)
        if drawn:
            latents = curves.shape[-1]
            beyond = source.beyond_basis(state, features, draws * latents, self._rng)
            curves += beyond.reshape(-1, draws, 1, latents).swapaxes(0, 1)
        return ConditionalDraws(log_weights[:, which], curves[:, which], sd[which])

    def _log_weights(self, x: Floats, drawn: bool) -> Floats:
        source, experts = self._source, self._established
        plain = source.log_weights(self._draw, self.gate, x, experts)
        sharpened = source.sharpened(self._draw, x, experts)
        log_weights = plain if sharpened is None else sharpened
        if not (drawn and self._gates):
            return np.broadcast_to(log_weights, (self.count if drawn else 1, *plain.shape))
        resampled = np.array(
            [source.log_weights(self._draw, gate, x, experts, seed) for gate, seed in self._gates]
        )
        resampled = log_softmax(resampled + log_weights - plain, axis=2)
        return resampled[np.arange(self.count) % len(resampled)]

    def completed(self, x: Floats, repeats: int, expert: int | None = None) -> tuple[Floats, Ints]:
        """Complete rows, and the row of `x` behind each. One with gaps gives `repeats` of them."""
        gaps = np.isnan(x).sum(1) > 0
        owners = np.repeat(np.arange(len(x)), np.where(gaps, repeats, 1))
        whole = x[owners]
        if gaps.any():
            whole[gaps[owners]] = self.gate.completed(x[gaps], expert, repeats, self._rng)[0]
        return whole, owners


class Curves:
    """The posterior of the conditional distribution."""

    def __init__(self, source: Source) -> None:
        self.source = source

    @property
    def usual_count(self) -> int:
        """The fewest stored draws that a question rests on. Longer chains give it more."""
        return max(_FEWEST_STORED, len(self.source) // _NEAR_COPIES)

    def draw(
        self,
        n: int,
        most: int,
        rng: np.random.Generator,
        around: Floats,
        added: Added | None = None,
    ) -> Iterator[DrawnCurves]:
        """`n` draws in all, from up to `most` stored draws, spread evenly through the chains.

        `around` (any, D) has points like those that will be asked for. Where the data say little
        of them, they keep the draws of a tiled model joint across its tiles.
        """
        used = min(n, most, len(self.source))
        indices = ((np.arange(used) + 0.5) * len(self.source) / used).astype(int)
        counts = np.diff(np.arange(used + 1) * n // used)
        for index, count in zip(indices.tolist(), counts.tolist(), strict=True):
            some = around[rng.permutation(len(around))[:_MOST_AROUND]] if self._linked else None
            yield DrawnCurves(
                self.source, index, count, rng, some, added, -(-_LATENT_DRAWS // used)
            )

    def means(self, most: int, rng: np.random.Generator) -> Iterator[DrawnCurves]:
        """The curves' means, in up to `most` stored draws."""
        used, around = min(most, len(self.source)), self.source.model.x[:0]
        for index in (np.arange(used) + 0.5) * len(self.source) / used:
            yield DrawnCurves(self.source, int(index), 0, rng, around if self._linked else None)

    @cached_property
    def _linked(self) -> bool:
        """Whether an expert's tiles join up into one curve. Nothing in the model makes them."""
        model, last = self.source.model, len(self.source) - 1
        if model.spec.tiling is None:
            return True
        joined, apart = (
            DrawnCurves(self.source, last, 0, np.random.default_rng(0), around).log_evidence
            for around in (model.x[:0], None)
        )
        return bool(apart < joined + _CLEAR_GAIN + _GAIN_BY_ROW * len(model.x))
