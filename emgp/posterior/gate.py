"""The gate at new rows: which expert applies, and what their absent inputs might be."""

import math

import numpy as np

from emgp._native import Floats, choose, compiled, log_sum_exp
from emgp.inputs import columns
from emgp.inputs.columns import COLUMN
from emgp.sampler.nest import Nest, group_of, open_nest, weigh
from emgp.sampler.state import GATE, State


class Gate:
    """One draw's input models, with a further y-cluster that has no rows."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._nests: dict[int, Nest] = {}
        masses = np.r_[np.bincount(state.y_label), state.concentration]
        self.log_shares = np.log(masses / masses.sum())

    def log_weights(self, x: Floats, normalise: bool) -> Floats:
        """log p(y-cluster, x) for each row and each expert, a new one last: (rows, experts + 1)."""
        return _log_weights(self._nest(GATE), self.log_shares, x, normalise)

    def complete(
        self, side: int, group: int | None, x: Floats, repeats: int, rng: np.random.Generator
    ) -> None:
        """Draw the absent inputs of one side in place, given the row's other inputs and its group.

        Each row of `x` stands `repeats` times in succession. With no `group`, one is drawn too.
        """
        nest, log_groups = self._nest(side), self.log_shares
        if group is not None:
            log_groups = np.where(np.arange(len(nest.totals)) == group, 0.0, -np.inf)
        strata = rng.permuted(np.tile(np.arange(repeats), (2 * len(nest.table) + 1, 1)), axis=1)
        _complete(nest, log_groups, x, (strata + rng.random(strata.shape)) / repeats)

    def _nest(self, side: int) -> Nest:
        if side not in self._nests:
            state = self.state
            seating = state.seating(side)
            seating = seating._replace(concentrations=np.r_[seating.concentrations, 1.0])
            self._nests[side] = open_nest(state.columns(side), state.x, seating)
        return self._nests[side]


@compiled
def _log_weights(nest: Nest, log_masses: Floats, x: Floats, normalise: bool) -> Floats:
    result = np.zeros((len(x), len(log_masses)))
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
def _complete(nest: Nest, log_groups: Floats, x: Floats, uniforms: Floats) -> None:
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
