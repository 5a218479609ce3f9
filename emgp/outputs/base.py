"""The contract of an output type."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numba import types

from emgp._native import DOUBLE, DOUBLES, Floats, Pointer, address_of
from emgp._registry import Stored
from emgp.outputs.mixture import Mixture


class Output(Stored, ABC):
    """p(y | z), where the latent z is an expert's curve plus that expert's Gaussian noise."""

    #: Whether y takes separate values.
    discrete: ClassVar[bool] = True

    @property
    def hidden(self) -> bool:
        """Whether y can leave its latent unknown, so that the sampler must draw it."""
        return self.discrete

    @property
    def latents(self) -> int:
        return 1

    @abstractmethod
    def observe(self, y: Floats) -> Floats:
        """What `propose` needs to know of each y: (rows,) to (rows, any width)."""

    @abstractmethod
    def start(self, y: Floats) -> Floats:
        """Latents (rows, latents) that could have given y."""

    @staticmethod
    @abstractmethod
    def propose(
        observed: Pointer, mean: Pointer, variance: float, uniforms: Pointer, z: Pointer, keep: int
    ) -> float:
        """Draw z from some q near p(z | y), and return log N(z; mean, variance) p(y | z) / q(z).

        With `keep`, z is left as it is and only weighed. There is a uniform for each latent, and
        one more. Any q gives an exact sampler; where q is the conditional itself, the weight is
        p(y) with the latent integrated out. Compiled by Numba.
        """

    @property
    def address(self) -> int:
        return address_of(self.propose, DOUBLES, DOUBLES, DOUBLE, DOUBLES, DOUBLES, types.int64)


class OrderedOutput(Output):
    """An output on a line. Arguments and results are (m, rows), unless they are one for a row."""

    @abstractmethod
    def log_prob(self, latent: Mixture, y: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, latent: Mixture, y: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, latent: Mixture, q: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, latent: Mixture) -> Floats: ...

    @abstractmethod
    def emit(self, z: Floats, rng: np.random.Generator) -> Floats:
        """A draw of y for each latent."""

    @abstractmethod
    def hpd(self, latent: Mixture, level: float) -> list[Floats]:
        """Each row's highest-density region, as (intervals, 2)."""
