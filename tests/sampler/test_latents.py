"""The local updates keep the joint prior, for every type of output and of input."""

from dataclasses import dataclass

import numpy as np
import pytest

from emgp import outputs
from emgp.sampler.moves.local import local_updates
from tests.sampler.joint import DISCRETE, MIXED, departures, specification


@pytest.mark.parametrize("name", DISCRETE)
def test_local_updates_keep_the_joint_of_a_discrete_output(name):
    faults, moved = departures(local_updates, specification(output=DISCRETE[name]), 1500, 2)
    assert not faults
    assert moved["z"] > 0.95
    assert moved["k_y"] > 0.3


@pytest.mark.parametrize("nested", [True, False])
def test_local_updates_keep_the_joint_of_mixed_inputs(nested):
    spec = specification(MIXED, nested=nested, noise_floor=0.05)
    faults, moved = departures(local_updates, spec, 1500, 2)
    assert not faults
    assert moved["k_x"] > 0.3


@dataclass(frozen=True, eq=False)
class ShiftedPoisson(outputs.Poisson, tag="shifted poisson, for tests"):
    """Its likelihood is that of a count half a unit larger."""

    def observe(self, y):
        return super().observe(y) + np.array([0.5, 0.0])


def test_the_check_sees_a_wrong_likelihood():
    assert "z" in departures(local_updates, specification(output=ShiftedPoisson()), 400, 2)[0]
