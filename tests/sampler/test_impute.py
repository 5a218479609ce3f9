"""Absent inputs are drawn from their conditional, which includes the expert's likelihood."""

from dataclasses import replace

import numpy as np
import pytest

from emgp.experts.priors import LogNormal
from emgp.sampler.model import Model
from emgp.sampler.moves.impute import impute
from emgp.sampler.moves.local import local_updates
from emgp.sampler.state import State
from tests.sampler.checks import in_turn
from tests.sampler.joint import DISCRETE, MIXED, departures, joint_draws, specification

SPECIFICATIONS = {
    "one input": specification(),
    "mixed inputs": specification(MIXED),
    "on every side": specification(MIXED, select_gate=True),
    "several latents": specification(MIXED[:2], DISCRETE["multinomial probit"], nested=False),
}


@pytest.mark.parametrize("name", SPECIFICATIONS)
def test_imputation_keeps_the_joint(name):
    faults, moved = departures(impute, SPECIFICATIONS[name], 1200, 2, absent=0.4)
    assert not faults
    assert moved["x 0"] > 0.8


def test_the_local_updates_see_the_imputed_values():
    move = in_turn(impute, local_updates)
    assert not departures(move, specification(MIXED), 800, 2, absent=0.4)[0]


def test_the_check_sees_imputation_that_ignores_the_expert():
    def blind(state, rng):
        thetas = [expert.theta for expert in state.experts]
        state.experts = [e.at(e.theta + np.array([0, 10, 0, 0])) for e in state.experts]
        impute(state, rng)
        state.experts = [e.at(theta) for e, theta in zip(state.experts, thetas, strict=True)]

    spec = specification()
    quiet = replace(
        spec, hyperpriors=(spec.hyperpriors[0], LogNormal(-3, 0.5), *spec.hyperpriors[2:])
    )
    assert "misfit" in departures(blind, quiet, 400, absent=0.4)[0]


def test_only_absent_inputs_change_and_they_stay_in_their_support():
    rng, spec = np.random.default_rng(1), specification(MIXED)
    (draw,), (x,), (y,) = joint_draws(spec, rng, 1, 30, absent=0.3)
    state = State(Model(spec, x, y), draw)
    for _ in range(20):
        impute(state, rng)
        np.testing.assert_array_equal(state.x[~np.isnan(x)], x[~np.isnan(x)])
        np.testing.assert_allclose(state.features, state.model.features(state.x))
        assert all(
            model.supports(column).all() for model, column in zip(MIXED, state.x.T, strict=True)
        )
    np.testing.assert_array_equal(state.model.x, x)
