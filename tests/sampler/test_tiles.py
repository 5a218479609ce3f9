"""Tiled experts: every move against enumeration, and one tile against none."""

from dataclasses import replace

import numpy as np
import pytest

from emgp._threads import thread_budget
from emgp.experts import tiled
from emgp.model.model import Model
from emgp.model.tiling import Tiling
from emgp.sampler.moves.impute import impute
from emgp.sampler.moves.local import local_updates
from emgp.sampler.state import State
from tests.sampler import exact, joint
from tests.sampler.chains import assert_same, chain_of, draws_of
from tests.sampler.checks import hmc_for
from tests.sampler.test_partition_moves import MOVES

TILED = Tiling(exact.TILES, np.ones(1))
COHESIVE = replace(TILED, cohesion=0.15)


def model_of(tiling, nested=True):
    return Model(exact.specification(nested, tiling=tiling), exact.X, exact.Y)


@pytest.mark.parametrize("name", ["local", "move 1", "moves 2 and 3", "by clusters", "by points"])
def test_a_move_keeps_the_posterior_where_the_tiles_are_a_gate(name):
    faults, moved = exact.departures(MOVES[name], True, 1500, 3, model_of(COHESIVE))
    assert not faults
    assert moved > 0.15


@pytest.mark.parametrize("nested", [True, False], ids=["edp", "dp"])
def test_local_updates_keep_the_tiled_posterior(nested):
    faults, moved = exact.departures(local_updates, nested, 1500, 2, model_of(TILED, nested))
    assert not faults
    assert moved > 0.2


def test_hmc_keeps_the_tiled_posterior():
    model = model_of(TILED)
    assert not exact.departures(hmc_for(model), True, 400, 1, model)[0]


@pytest.mark.parametrize("name", ["local", "by points"])
def test_the_check_sees_a_gate_that_is_left_out(name):
    blind = model_of(TILED)

    def move(state, rng):
        state.model = blind
        MOVES[name](state, rng)

    assert exact.departures(move, True, 1000, 4, model_of(COHESIVE))[0]


def test_imputation_keeps_the_joint_across_tiles():
    tiling = Tiling(np.array([0, 1, 0, 1, 0]), np.ones(4))
    spec = joint.specification(joint.MIXED, tiling=tiling)
    faults, moved = joint.departures(impute, spec, 1500, 2, missing=0.3)
    assert not faults
    assert moved["x 0"] > 0.5


def rich(rows, tiles):
    spec = joint.specification(joint.MIXED, joint.DISCRETE["poisson"], select_gate=True, share=True)
    spec = joint.with_trend(spec)
    (draw,), (x,), (y,) = joint.joint_draws(spec, np.random.default_rng(1), 1, rows, 0.1)
    tiling = Tiling(np.arange(rows) % tiles, np.ones(4)) if tiles else None
    return Model(replace(spec, tiling=tiling), x, y), draw


def test_one_tile_is_the_untiled_sampler():
    """The two differ in their rounding, which a long run would magnify."""
    untiled, one_tile = (chain_of(rich(20, tiles)[0], 8, 0) for tiles in (0, 1))
    one_tile.restore(untiled.export())  # tiles have a start of their own
    plain, single = draws_of(untiled), draws_of(one_tile)
    for name, values in plain.items():
        np.testing.assert_allclose(single[name], values, rtol=1e-5, atol=1e-5, err_msg=name)


def test_the_draws_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(tiled, "_BATCH", 1)
    monkeypatch.setattr("emgp.sampler.state.ROWS_WORTH_THREADS", 0)
    found = []
    for threads in (1, 3):
        with thread_budget(threads):
            found.append(draws_of(chain_of(rich(60, 9)[0], 6, 3)))
    assert_same(*found)


def test_each_expert_is_one_gpytorch_model_with_the_tiled_evidence():
    state = State(*rich(40, 3))
    for expert in state.experts:
        gp = state.gp(expert)
        assert len(gp.train_targets) == len(expert.members)
        assert gp.log_evidence().item() == pytest.approx(state.evidence(expert))
