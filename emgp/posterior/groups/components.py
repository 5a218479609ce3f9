"""The variance components in each of many draws, in y's units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgp._native import Floats
from emgp.model.model import Model
from emgp.posterior.groups.effects import FactorEffects
from emgp.posterior.groups.units import UnitsOfY
from emgp.sampler.draw import Draw
from emgp.sampler.state import State


class ComponentDraws(NamedTuple):
    """For each factor, the `covariances` (draws, terms, terms) of its intercept and slopes.

    `curves` (draws,) has the variance that those leave of a group's course, where there is any.
    The `noise` (draws,) is that beyond any known standard errors.
    """

    covariances: list[Floats]
    curves: list[Floats | None]
    noise: Floats

    @property
    def traces(self) -> list[Floats]:
        """Every variance (draws,)."""
        terms = [trace for own in self.covariances for trace in np.einsum("dii->id", own)]
        return [*terms, *(curve for curve in self.curves if curve is not None), self.noise]


def component_draws(model: Model, draws: Sequence[Draw], continuous: bool) -> ComponentDraws:
    assert model.spec.grouping is not None
    features, rng = State(model, draws[-1]).features, np.random.default_rng(0)
    units = UnitsOfY(model, features, continuous)
    factors = [FactorEffects(model, factor, features) for factor in model.spec.grouping.factors]
    found, noise = [], []
    for draw in draws:
        state = State(model, draw)
        found.append([factor.components(state, units, rng) for factor in factors])
        noise.append(units.mean_variance(_learnt_noise(state)))
    by_factor = list(zip(factors, zip(*found, strict=True), strict=True))
    return ComponentDraws(
        [np.array([each.covariance for each in own]) for _, own in by_factor],
        [np.array([each.rest for each in own]) if f.has_rest else None for f, own in by_factor],
        np.array(noise),
    )


def _learnt_noise(state: State) -> Floats:
    variances, model = np.empty(len(state.x)), state.model
    for expert in state.experts:
        variances[expert.members] = model.family.noise(expert.theta, state.features[expert.members])
    return variances if model.known_variance is None else variances - model.known_variance
