"""What a sweep did, in quantities that do not depend on labels."""

from dataclasses import dataclass

import numpy as np

from emgp.sampler.draw import Draw
from emgp.sampler.state import GATE, State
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


def record_of(
    state: State, sweep: int, burning_in: bool, acceptance: dict[str, float], seconds: float
) -> Record:
    draw, sizes, sharing = state.snapshot(), np.bincount(state.y_label), state.model.spec.sharing
    values = (
        len(state.experts),
        len(state.parents),
        log_posterior(state),
        state.leave_one_out,
        state.concentration,
        float(draw.x_concentrations @ sizes) / len(state.x),
        seconds,
    )
    gating, shaping = draw.sides == GATE, np.ones(len(draw.sides), dtype=bool)
    if sharing is not None:
        spec = state.model.spec
        scales = sharing.entries[sharing.is_lengthscale & ~draw.active]
        shaping[scales - spec.output.latents - 2] = False
        sloped = np.zeros(len(shaping) + 1, dtype=bool)  # the last is the sum of curves
        sloped[list(spec.sloped)] = draw.active[sharing.is_run]
        shaping |= sloped[:-1]
        if sloped[-1]:
            shaping |= [curve.values.any() for curve in spec.additive]
    if (tiling := state.model.spec.tiling) and tiling.cohesion:
        gating = tiling.scales > 0
    return Record(
        sweep=sweep,
        burning_in=burning_in,
        values=dict(zip(TRACED, values, strict=True)),
        acceptance=acceptance,
        gating=gating & has_regimes(state.y_label),
        shaping=shaping,
        draw=draw,
    )
