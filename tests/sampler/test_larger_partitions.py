"""The moves of whole x-clusters keep the joint prior of ten rows.

Four points seldom leave a choice of receiver, or an x-cluster to allocate after the two anchors,
so the enumeration says little about those terms of the ratios.
"""

from dataclasses import replace

import pytest

from emgp.experts.priors import Gamma
from emgp.sampler.moves import _allocation, transfer, y_split_merge
from tests.sampler.checks import either
from tests.sampler.joint import DISCRETE, MIXED, departures, specification

ROWS = 10
CROWDED = replace(specification(), y_concentration=Gamma(6.0, 5.0), x_concentration=Gamma(8.0, 2.0))
RICH = replace(
    specification(MIXED, DISCRETE["multinomial probit"], noise_floor=0.3),
    x_concentration=CROWDED.x_concentration,
)
MOVES = {
    "move 1": (transfer.move_1, CROWDED),
    "moves 2 and 3": (either(transfer.move_2, transfer.move_3), CROWDED),
    "by clusters": (y_split_merge.split_merge_by_clusters, CROWDED),
    "by points": (y_split_merge.split_merge_by_points, RICH),
}


@pytest.mark.parametrize("name", MOVES)
def test_a_move_keeps_the_joint(name):
    faults, moved = departures(*MOVES[name], 1000, 6, ROWS)
    assert not faults
    assert moved["y pairs"] > 0.2


def test_the_check_sees_a_ratio_without_the_choice_of_receiver(monkeypatch):
    monkeypatch.setattr(transfer, "_log_choice", lambda *_: 0.0)
    assert departures(*MOVES["move 1"], 1000, 6, ROWS)[0]


def test_the_check_sees_a_ratio_without_the_allocation(monkeypatch):
    true = _allocation.by_clusters
    monkeypatch.setattr(_allocation, "by_clusters", lambda *given: 0 * true(*given))
    assert departures(*MOVES["by clusters"], 1000, 6, ROWS)[0]
