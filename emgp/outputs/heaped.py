"""A real value that is sometimes recorded only to a coarse step."""

from dataclasses import dataclass

import numpy as np

from emgp._native import Floats
from emgp.outputs.continuous import Continuous
from emgp.outputs.proposals import propose_value_or_interval


@dataclass(frozen=True, eq=False)
class Heaped(Continuous, tag="heaped output"):
    """A training value on a multiple of `step` stands for all that round to it.

    No expert then gains by a spike on a heap. Predictions are of the unrounded value.
    """

    step: float = 1.0

    propose = staticmethod(propose_value_or_interval)

    @property
    def hidden(self) -> bool:
        return True

    def observe(self, y: Floats) -> Floats:
        half = is_multiple(y, self.step) * self.step / 2
        return np.column_stack([self.warp(y - half), self.warp(y + half)])

    def start(self, y: Floats) -> Floats:
        return self.warp(y)[:, None]


def is_multiple(values: Floats, step: float) -> np.ndarray:
    return np.abs(values / step - np.round(values / step)) < 1e-5
