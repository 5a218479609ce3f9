"""The predictive distribution of the latent: a mixture over the draws and their experts."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from emgp._native import Floats, Ints
from emgp.outputs.mixture import Mixture
from emgp.posterior import gate
from emgp.sampler.draw import Draw
from emgp.sampler.model import Model
from emgp.sampler.state import BACKGROUND, GATE, Expert, State

# A block of rows holds at most this many numbers in its mixture, or in a kernel matrix.
_BLOCK = 4_000_000
# The experts are averaged over at least this many values of a row's absent inputs, in all draws.
_COMPLETIONS = 800


class Predictive:
    """Weights follow the paper, with one further expert in each draw for a new y-cluster.

    That expert has no rows, and hyperparameters from the prior. The paper's models normalise the
    weights once over all draws. Where draws differ in which inputs gate, their weights are
    densities of different things, and so are normalised within each draw.

    The random numbers depend on the draw alone, so a row's answer is the same in any company.
    """

    def __init__(self, model: Model, draws: Sequence[Draw]) -> None:
        self.model, self.draws = model, draws
        self._repeats = -(-_COMPLETIONS // len(draws))

    @cached_property
    def _newcomers(self) -> list[Expert]:
        model, rng, nobody = self.model, np.random.default_rng(0), np.empty(0, dtype=np.int64)
        priors = (model.hyperprior.centred(draw.centres) for draw in self.draws)
        return [Expert(model.family.draw(prior, rng, 1)[0], 0.0, nobody) for prior in priors]

    def blocks(self, x: Floats) -> Iterator[tuple[Ints, Mixture]]:
        """Row numbers of `x` (rows, D), NaN where absent, and their mixtures."""
        components = sum(len(draw.thetas) + 1 for draw in self.draws)
        partial = np.isnan(x).any(1)
        for rows, repeats in (
            (np.flatnonzero(~partial), 0),
            (np.flatnonzero(partial), self._repeats),
        ):
            width = max(components * (self.model.family.latents + 2), *self.model.x.shape)
            size = max(_BLOCK // (width * max(repeats, 1)), 1)
            for first in range(0, len(rows), size):
                chosen = rows[first : first + size]
                yield chosen, self._mixture(x[chosen], repeats)

    def allocation(self, x: Floats, labels: Ints) -> Floats:
        """(rows, clusters + 1): the chance of joining each cluster of `labels`, or a new one.

        An expert's weight is shared between the clusters in proportion to its rows in them.
        """
        x, total = np.ascontiguousarray(x), np.full((len(x), labels.max() + 2), -np.inf)
        for draw in self.draws:
            overlap = np.zeros((len(draw.thetas) + 1, labels.max() + 2))
            np.add.at(overlap, (draw.y_label, labels), 1)
            overlap[-1, -1] = 1
            log_weight = self._log_weights(State(self.model, draw), x)
            top = log_weight.max(1, keepdims=True)
            shares = np.exp(log_weight - top) @ (overlap / overlap.sum(1, keepdims=True))
            total = np.logaddexp(total, top + np.log(shares + 1e-300))
        return np.exp(total - logsumexp(total, axis=1, keepdims=True))

    def each_draw(self, x: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each draw: the experts' log weights, their means and variances, at complete rows."""
        features = self.model.features(x)
        for draw, newcomer in zip(self.draws, self._newcomers, strict=True):
            state = State(self.model, draw)
            parts = [_predict(state, expert, features) for expert in (*state.experts, newcomer)]
            means, variances = (np.stack(part, axis=1) for part in zip(*parts, strict=True))
            yield self._log_weights(state, x), means, variances

    def _each_completed_draw(self, x: Floats, repeats: int) -> Iterator[tuple[Floats, ...]]:
        """`each_draw`, with each expert repeated at several values of the absent inputs."""
        for index, (draw, newcomer) in enumerate(zip(self.draws, self._newcomers, strict=True)):
            state, rng = State(self.model, draw), np.random.default_rng(index)
            shared = np.repeat(x, repeats, axis=0)
            for side in range(GATE + 1, BACKGROUND + len(state.backgrounds)):
                gate.complete(state, side, 0, shared, repeats, rng)
            parts = []
            for j, expert in enumerate((*state.experts, newcomer)):
                own = shared.copy()
                gate.complete(state, GATE, j, own, repeats, rng)
                mean, variance = _predict(state, expert, self.model.features(own))
                parts.append((mean.reshape(len(x), repeats, -1), variance.reshape(len(x), -1)))
            means, variances = (np.hstack(part) for part in zip(*parts, strict=True))
            yield np.repeat(self._log_weights(state, x), repeats, axis=1), means, variances

    def _log_weights(self, state: State, x: Floats) -> Floats:
        return gate.log_weights(state, x, normalise=self.model.spec.select_gate)

    def _mixture(self, x: Floats, repeats: int) -> Mixture:
        parts = self._each_completed_draw(x, repeats) if repeats else self.each_draw(x)
        log_weight, means, variances = (np.hstack(part) for part in zip(*parts, strict=True))
        log_weight -= log_weight.max(1, keepdims=True)
        log_weight -= np.log(np.exp(log_weight).sum(1, keepdims=True))
        return Mixture(log_weight, means, np.sqrt(variances, out=variances))


def _predict(state: State, expert: Expert, query: Floats) -> tuple[Floats, Floats]:
    rows = expert.members
    return state.model.family.predict(expert.theta, state.features[rows], state.z[rows], query)
