"""What a sweep did, in quantities that do not depend on labels."""

from dataclasses import dataclass

import numpy as np

from emgp.sampler.draw import Draw
from emgp.sampler.group_roles import gating_inputs, information_shares
from emgp.sampler.state import GATE, Expert, State
from emgp.sampler.sweep import log_posterior

#: The label-free quantities that are recorded after every sweep.
TRACED = (
    "k_y",
    "k_x",
    "log_posterior",
    "leave_one_out",
    "y_concentration",
    "x_concentration",
    "seconds",
)
# An expert with under this share of the rows is too small to count as a regime.
_SMALLEST_REGIME = 0.05
# A curve or a block shows once its variance, over that of the mean of the noise, is this large.
_VISIBLE = 10.0


@dataclass(frozen=True)
class Record:
    """What a sweep did. `gating` and `shaping` (D,) say which inputs have each role in `draw`."""

    sweep: int
    burning_in: bool
    values: dict[str, float]
    acceptance: dict[str, float]
    gating: np.ndarray
    shaping: np.ndarray
    draw: Draw


def has_regimes(y_label: np.ndarray) -> bool:
    return bool(np.bincount(y_label).max() <= (1 - _SMALLEST_REGIME) * len(y_label))


def count_regimes(y_label: np.ndarray) -> int:
    return max(int(np.sum(np.bincount(y_label) >= _SMALLEST_REGIME * len(y_label))), 1)


def _passes_for_noise(state: State, expert: Expert) -> bool:
    """Whether a curve of many inputs leaves its rows all but uncorrelated.

    The sum of their squared correlations is taken as for normal inputs. One input alone, whose
    values may be tied, is never taken to cut it by more than `_VISIBLE`.
    """
    family, rows = state.model.family, len(expert.members)
    features, theta = state.features[expert.members], expert.theta
    rates = np.exp(-2 * theta[family.layout.lengthscales])
    spreads = np.where(family.levels > 0, 0.5, features[:, : len(family.levels)].var(0))
    overlap = np.maximum((1 + 4 * spreads * rates) ** -0.5, 1 / _VISIBLE).prod()
    curve = np.exp(theta[family.layout.magnitude])
    share = curve / (curve + family.noise(theta, features).mean())
    return bool((rows * share) ** 2 * overlap < _VISIBLE)


def _shaping(state: State) -> np.ndarray:
    """(D,): the inputs that are on in the curves or in the shared mean, at a size that shows."""
    spec, layout, count = state.model.spec, state.model.family.layout, len(state.roles)
    regimes = [e for e in state.experts if len(e.members) >= _SMALLEST_REGIME * len(state.x)]
    precisions = [
        (1 / state.model.family.noise(e.theta, state.features[e.members])).sum() for e in regimes
    ]
    shares = information_shares(state)
    shaping = np.ones(count + bool(spec.additive), dtype=bool)
    if (hierarchy := spec.hierarchy) and hierarchy.is_lengthscale.any():
        off = hierarchy.entries[hierarchy.is_lengthscale & ~state.active]
        shaping[off - layout.first_lengthscale] = False
        sizes = np.exp([e.theta[layout.magnitude] for e in regimes]) * precisions
        sizes *= [not _passes_for_noise(state, e) for e in regimes]
        if regimes:
            shaping[:count] &= sizes.max() * shares >= _VISIBLE * len(state.model.tiles)
        shaping[count:] = False
        shaping[list(spec.trend_inputs)] |= state.active[hierarchy.is_slope_scale]
        if shaping[count:].any():
            shaping[:count] |= [curve.values.any() for curve in spec.additive]
    sizes = state.mean.scales**2 * sum(precisions) * shares[state.mean.inputs]
    shaping[state.mean.inputs[sizes > _VISIBLE]] = True
    return shaping[:count]


def record_of(
    state: State, sweep: int, burning_in: bool, acceptance: dict[str, float], seconds: float
) -> Record:
    draw, sizes = state.snapshot(), np.bincount(state.y_label)
    values = (
        len(state.experts),
        len(state.parents),
        log_posterior(state),
        state.leave_one_out,
        state.concentration,
        float(draw.x_concentrations @ sizes) / len(state.x),
        seconds,
    )
    gating = gating_inputs(state) if state.model.spec.whole_groups else draw.roles == GATE
    if state.cohesion and (tiling := state.model.spec.tiling):
        gating = tiling.scales > 0
    return Record(
        sweep=sweep,
        burning_in=burning_in,
        values=dict(zip(TRACED, values, strict=True)),
        acceptance=acceptance,
        gating=gating & has_regimes(state.y_label),
        shaping=_shaping(state),
        draw=draw,
    )
