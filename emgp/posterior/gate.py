"""The gate at new rows: which expert applies, and what their absent inputs might be."""

import math

import numpy as np

from emgp._native import Floats, choose, compiled, log_sum_exp
from emgp.inputs import columns
from emgp.inputs.columns import COLUMN, Columns
from emgp.sampler.nest import Seating, group_of, open_nest, weigh
from emgp.sampler.state import State


def log_weights(state: State, x: Floats, normalise: bool) -> Floats:
    """log p(y-cluster, x) for each row and each expert, a new one last: (rows, experts + 1)."""
    masses = np.r_[np.bincount(state.y_label), state.concentration]
    log_masses = np.log(masses / masses.sum())
    return _log_weights(
        state.gate, state.x, _with_newcomer(state.seating()), log_masses, x, normalise
    )


def complete(
    state: State, side: int, group: int, x: Floats, repeats: int, rng: np.random.Generator
) -> None:
    """Draw the absent inputs of one side in place, given the row's group and its other inputs.

    Each row of `x` stands `repeats` times in succession.
    """
    inputs = state.columns(side)
    strata = rng.permuted(np.tile(np.arange(repeats), (2 * len(inputs.table) + 1, 1)), axis=1)
    uniforms = (strata + rng.random(strata.shape)) / repeats
    _complete(inputs, state.x, _with_newcomer(state.seating(side)), group, x, uniforms)


def _with_newcomer(seating: Seating) -> Seating:
    return seating._replace(concentrations=np.r_[seating.concentrations, 1.0])


@compiled
def _log_weights(
    inputs: Columns, known: Floats, seating: Seating, log_masses: Floats, x: Floats, normalise: bool
) -> Floats:
    nest, result = open_nest(inputs, known, seating), np.zeros((len(x), len(log_masses)))
    options = np.empty(nest.used[0] + len(log_masses))
    for row in range(len(x)):
        weigh(nest, x, row, log_masses, options)
        top, total = options.max(), 0.0
        for option, log_weight in enumerate(options):
            weight = math.exp(log_weight - top)
            result[row, group_of(nest, option)] += weight
            total += weight
        shift = -math.log(total) if normalise else top
        for j in range(len(log_masses)):
            result[row, j] = math.log(result[row, j]) + shift
    return result


@compiled
def _complete(
    inputs: Columns, known: Floats, seating: Seating, group: int, x: Floats, uniforms: Floats
) -> None:
    nest, log_groups = (
        open_nest(inputs, known, seating),
        np.full(len(seating.concentrations), -np.inf),
    )
    log_groups[group] = 0.0
    table, states, options = nest.table, nest.states, np.empty(nest.used[0] + len(log_groups))
    for first in range(0, len(x), uniforms.shape[1]):
        log_total = log_sum_exp(options, weigh(nest, x, first, log_groups, options))
        for repeat in range(uniforms.shape[1]):
            option = choose(options, len(options), log_total, uniforms[-1, repeat])
            cluster = option if option < nest.used[0] else len(states) - 1
            for d in range(len(table)):
                if math.isnan(x[first + repeat, table[d, COLUMN]]):
                    u, v = uniforms[2 * d, repeat], uniforms[2 * d + 1, repeat]
                    x[first + repeat, table[d, COLUMN]] = columns.draw(
                        table, states, cluster, d, u, v
                    )
