"""What a chain keeps of its sweeps."""

import math
from dataclasses import dataclass, field

import numpy as np

from emgp._native import Floats
from emgp.sampler.draw import Draw
from emgp.sampler.record import TRACED, Record
from emgp.sampler.settings import Settings


@dataclass(eq=False)
class History:
    """What a chain keeps. `trace` (sweeps, TRACED) covers burn-in too, and the rest does not."""

    trace: Floats
    y_labels: np.ndarray  # (kept sweeps, rows)
    x_labels: np.ndarray
    roles: Floats  # (2, D) the share of sweeps in which each input gates, and shapes
    acceptance: dict[str, tuple[float, int]] = field(default_factory=dict)  # sum and count
    draws: list[Draw] = field(default_factory=list)

    @classmethod
    def empty(cls, settings: Settings, rows: int, inputs: int) -> "History":
        labels = np.zeros((settings.sweeps - settings.burn_in, rows), dtype=np.int16)
        trace = np.full((settings.sweeps, len(TRACED)), math.nan)
        return cls(trace, labels, labels.copy(), np.zeros((2, inputs)))

    def keep(self, record: Record, settings: Settings) -> None:
        self.trace[record.sweep] = list(record.values.values())
        if record.burning_in:
            return
        kept, total = record.sweep - settings.burn_in, settings.sweeps - settings.burn_in
        self.y_labels[kept], self.x_labels[kept] = record.draw.y_label, record.draw.x_label
        self.roles += (np.array([record.gating, record.shaping]) - self.roles) / (kept + 1)
        for name, share in record.acceptance.items():
            shares, count = self.acceptance.get(name, (0.0, 0))
            self.acceptance[name] = shares + float(share), count + 1
        if kept in np.linspace(total - 1, 0, min(settings.draws, total)).round():
            self.draws.append(record.draw)
