"""The contract of an input model."""

from abc import ABC, abstractmethod

import numpy as np

from emgp._native import Floats, Pointer
from emgp._registry import Stored


class InputModel(Stored, ABC):
    """A conjugate model of one column, as a frozen dataclass of its prior's parameters.

    A cluster is a short vector, its `state`, which holds the prior, the sufficient statistics
    and any terms worth caching. The statistics must be sums over points, so that clusters merge
    by addition. The static methods are compiled by Numba, and each returns a float.
    """

    @property
    def unordered_levels(self) -> int:
        """How many labels 0, 1, ... there are, if a kernel may only compare them for equality."""
        return 0

    @abstractmethod
    def empty(self) -> list[float]:
        """The state of a cluster with no points."""

    def supports(self, values: Floats) -> np.ndarray:
        """Which of `values` (rows,) the model gives positive probability."""
        return np.isfinite(values)

    @staticmethod
    @abstractmethod
    def add(state: Pointer, x: float, sign: float) -> float:
        """Add `x` to the statistics (`sign` 1) or take it out (`sign` -1)."""

    @staticmethod
    def prepare(state: Pointer) -> float:
        """Bring cached terms up to date. Runs between `add` and `log_predictive` or `draw`."""
        return 0.0

    @staticmethod
    @abstractmethod
    def log_predictive(state: Pointer, x: float) -> float:
        """log h(x | the cluster's points)."""

    @staticmethod
    @abstractmethod
    def log_evidence(state: Pointer) -> float:
        """log h(the cluster's points), from the statistics alone."""

    @staticmethod
    @abstractmethod
    def draw(state: Pointer, u: float, v: float) -> float:
        """A draw from the predictive, as a function of two uniforms."""


def whole_numbers(values: Floats, most: float) -> np.ndarray:
    """Which of `values` are among 0, 1, ..., `most`."""
    return (values == np.floor(values)) & (values >= 0) & (values <= most)
