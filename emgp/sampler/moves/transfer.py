"""Moves 1, 2 and 3 of the paper, which hand a whole x-cluster b to another y-cluster.

k2 counts the x-clusters that have siblings and k1 those that are alone. The receiver h is drawn
with probability d(h), in proportion to h(Y_b | Y_h, theta_h).
"""

import math

import numpy as np

from emgp._native import Floats, Ints
from emgp.sampler.moves._metropolis import accept, log_total, pick
from emgp.sampler.state import Expert, State


def move_1(state: State, rng: np.random.Generator) -> float | None:
    """b has siblings, and joins another y-cluster. It is its own reverse."""
    candidates = _with_siblings(state.parents)
    if not len(candidates) or len(state.experts) < 2:
        return None
    b = candidates[rng.integers(len(candidates))]
    j, rows = state.parents[b], np.flatnonzero(state.x_label == b)
    without, holding, gains = _offers(state, b, rows)
    h = pick(rng, _excluding(gains, j))
    if h is None:
        return False
    forward = _log_choice(gains, j, h) - math.log(len(candidates))
    reverse = _log_choice(gains, h, j) - math.log(len(_with_siblings(_moved(state, b, h))))
    target = state.log_target(without[j], holding[h]) - state.log_target(holding[j], without[h])
    return _conclude(state, rng, target + reverse - forward, without, h, holding[h])


def move_2(state: State, rng: np.random.Generator) -> float | None:
    """b has siblings, and starts a y-cluster with parameters from the prior."""
    candidates = _with_siblings(state.parents)
    if not len(candidates):
        return None
    b = candidates[rng.integers(len(candidates))]
    j, rows, new = state.parents[b], np.flatnonzero(state.x_label == b), len(state.experts)
    theta = state.model.family.draw(state.hyperprior, rng, 1)[0]
    born = Expert(theta, state.model.draw_x_concentrations(rng, 1)[0], rows)
    without, holding, gains = _offers(state, b, rows)
    alone = len(state.parents) - len(_with_siblings(_moved(state, b, new)))
    forward = state.log_base(born.theta, born.concentration) - math.log(len(candidates))
    reverse = gains[j] - log_total(gains) - math.log(alone)
    target = state.log_target(without[j], born) - state.log_target(holding[j])
    return _conclude(state, rng, target + reverse - forward, [*without, born], new, born)


def move_3(state: State, rng: np.random.Generator) -> float | None:
    """b is alone, and joins another y-cluster, which ends its own."""
    candidates = np.flatnonzero(np.bincount(state.parents)[state.parents] == 1)
    if not len(candidates) or len(state.experts) < 2:
        return None
    b = candidates[rng.integers(len(candidates))]
    j, rows = state.parents[b], np.flatnonzero(state.x_label == b)
    without, holding, gains = _offers(state, b, rows)
    h = pick(rng, _excluding(gains, j))
    if h is None:
        return False
    ended, siblings = holding[j], len(_with_siblings(_moved(state, b, h)))
    forward = _log_choice(gains, j, h) - math.log(len(candidates))
    reverse = state.log_base(ended.theta, ended.concentration) - math.log(siblings)
    target = state.log_target(holding[h]) - state.log_target(ended, without[h])
    return _conclude(state, rng, target + reverse - forward, without, h, holding[h])


def _with_siblings(parents: Ints) -> Ints:
    return np.flatnonzero(np.bincount(parents)[parents] > 1)


def _moved(state: State, b: int, h: int) -> Ints:
    parents = state.parents.copy()
    parents[b] = h
    return parents


def _offers(state: State, b: int, rows: Ints) -> tuple[list[Expert], list[Expert], Floats]:
    """Every expert without b and with it, and the log h(Y_b | Y_h, theta_h) between them."""
    without, holding = list(state.experts), list(state.experts)
    for h, expert in enumerate(state.experts):
        if h == state.parents[b]:
            without[h] = expert.holding(expert.members[state.x_label[expert.members] != b])
        else:
            holding[h] = expert.holding(np.concatenate([expert.members, rows]))
    gains = [state.evidence(w) - state.evidence(o) for w, o in zip(holding, without, strict=True)]
    return without, holding, np.array(gains)


def _excluding(gains: Floats, j: int) -> Floats:
    others = gains.copy()
    others[j] = -math.inf
    return others


def _log_choice(gains: Floats, source: int, receiver: int) -> float:
    return float(gains[receiver]) - log_total(_excluding(gains, source))


def _conclude(
    state: State,
    rng: np.random.Generator,
    log_ratio: float,
    experts: list[Expert],
    h: int,
    receiver: Expert,
) -> bool:
    accepted = accept(rng, log_ratio)
    if accepted:
        experts[h] = receiver
        state.rearrange(experts)
    return accepted
