"""Every move of the nested partition, against the enumerated posterior of four points."""

import pytest

from emgp.sampler.moves import _metropolis, transfer, x_split_merge, y_split_merge
from emgp.sampler.moves.anchored import anchored_split_merge
from emgp.sampler.moves.local import local_updates
from emgp.sampler.state import State
from tests.sampler.checks import either
from tests.sampler.exact import ROWS, departures, posterior

MOVES = {
    "local": local_updates,
    "move 1": transfer.move_1,
    "moves 2 and 3": either(transfer.move_2, transfer.move_3),
    "smart split": either(x_split_merge.smart_split, x_split_merge.dumb_merge),
    "smart merge": either(x_split_merge.dumb_split, x_split_merge.smart_merge),
    "anchored": anchored_split_merge,
    "by clusters": y_split_merge.split_merge_by_clusters,
    "by points": y_split_merge.split_merge_by_points,
}


@pytest.mark.parametrize(("nested", "count"), [(True, 60), (False, 15)])
def test_the_enumeration_is_complete_and_no_partition_dominates(nested, count):
    partitions, probabilities = posterior(nested)
    assert len(set(partitions)) == count
    assert probabilities.min() > 0.001
    assert probabilities.max() < 0.25


@pytest.mark.parametrize("name", MOVES)
def test_a_move_keeps_the_enriched_posterior(name):
    faults, moved = departures(MOVES[name], True, 2500, 2 if name == "local" else 4)
    assert not faults
    assert moved > 0.2


def one_y_cluster(partition):
    return len(partition) == 1


def only_singletons(partition):
    return sum(map(len, partition)) == len(ROWS)


def singletons_in_two_y_clusters(partition):
    return only_singletons(partition) and len(partition) == 2


@pytest.mark.parametrize(
    ("name", "given", "count", "repeats"),
    [
        ("move 1", singletons_in_two_y_clusters, 4000, 5),
        ("moves 2 and 3", only_singletons, 1500, 8),
        ("smart split", one_y_cluster, 4000, 12),
        ("smart merge", one_y_cluster, 4000, 12),
        ("anchored", one_y_cluster, 2000, 6),
    ],
)
def test_a_move_keeps_the_posterior_where_it_has_most_choices(name, given, count, repeats):
    """The move cannot leave these partitions, so it keeps the posterior conditional on them.

    They are rare in the whole posterior, yet the counts of candidates in a ratio matter most there.
    """
    faults, moved = departures(MOVES[name], True, count, repeats, given=given)
    assert not faults
    assert moved > 0.2


@pytest.mark.parametrize("name", ["local", "by points"])
def test_a_move_keeps_the_dirichlet_process_posterior(name):
    faults, moved = departures(MOVES[name], False, 2000, 3)
    assert not faults
    assert moved > 0.2


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("move 1", transfer),
        ("moves 2 and 3", transfer),
        ("by clusters", y_split_merge),
        ("by points", y_split_merge),
    ],
)
def test_the_check_sees_a_biased_ratio(name, module, monkeypatch):
    monkeypatch.setattr(module, "accept", lambda rng, ratio: _metropolis.accept(rng, ratio + 3))
    assert departures(MOVES[name], True, 700, 4)[0]


@pytest.mark.parametrize("name", ["local", "smart split", "smart merge", "anchored"])
def test_the_check_sees_a_wrong_concentration(name, monkeypatch):
    true = State.x_concentrations.fget
    monkeypatch.setattr(State, "x_concentrations", property(lambda state: 3 * true(state)))
    assert "k_x - k_y" in departures(MOVES[name], True, 600, 4)[0]
