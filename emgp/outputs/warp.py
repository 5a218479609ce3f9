"""An increasing map from the user's units to the scale on which the experts work."""

from dataclasses import dataclass

import numpy as np

from emgp._native import Floats
from emgp._registry import Stored


def _interpolate(x: Floats, knots: Floats, values: Floats) -> Floats:
    if len(knots) == 2:
        return values[0] + (x - knots[0]) * ((values[1] - values[0]) / (knots[1] - knots[0]))
    first, last = np.diff(values)[[0, -1]] / np.diff(knots)[[0, -1]]
    beyond = first * np.minimum(x - knots[0], 0) + last * np.maximum(x - knots[-1], 0)
    return np.interp(x, knots, values) + beyond


@dataclass(frozen=True, eq=False)
class Warp(Stored, tag="warp"):
    """The broken line through (`knots`, `values`), continued straight at both ends.

    Straight ends make it one-to-one on the whole line, so a predictive distribution keeps all of
    its mass and a finite mean, which a logarithm or a Box-Cox power would not ensure.
    """

    knots: Floats
    values: Floats

    @classmethod
    def affine(cls, centre: float = 0.0, scale: float = 1.0) -> "Warp":
        """(y - centre) / scale."""
        return cls(np.array([centre, centre + scale], dtype=float), np.array([0.0, 1.0]))

    @property
    def is_affine(self) -> bool:
        return len(self.knots) == 2

    def __call__(self, y: Floats) -> Floats:
        return _interpolate(y, self.knots, self.values)

    def inverse(self, z: Floats) -> Floats:
        return _interpolate(z, self.values, self.knots)

    def slope(self, y: Floats) -> Floats:
        piece = np.clip(np.searchsorted(self.knots, y) - 1, 0, len(self.knots) - 2)
        return (np.diff(self.values) / np.diff(self.knots))[piece]
