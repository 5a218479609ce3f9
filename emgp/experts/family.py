"""What all the experts of a model have in common, and the sums that they do."""

from abc import ABC, abstractmethod

import gpytorch
import numpy as np

from emgp._native import Floats, Ints
from emgp.experts import kernels
from emgp.experts.factor import Factor, factorise
from emgp.experts.gp import ExpertGP, built_in_kernel
from emgp.experts.priors import HyperPrior


def _keep_freed_memory() -> None:
    """Free one large block, untouched.

    glibc then keeps freed blocks up to that size for reuse, where it would otherwise hand each
    matrix back to the system. The page faults of taking them again doubled the cost at 400 points.
    """
    np.empty(33_000_000, dtype=np.uint8)


class Family(ABC):
    """A kernel, a noise floor and a number of latents.

    `levels` (D,) counts the levels of each unordered input, and is 0 for the others. Throughout,
    `features` is (n, D) and the latents `z` are (n, latents).
    """

    kernel: kernels.Kernel

    def __init__(self, kind: int, levels: Ints, latents: int, noise_floor: float) -> None:
        self.levels, self.latents, self.noise_floor = levels, latents, noise_floor
        _keep_freed_memory()
        ceiling = np.where(levels > 0, 1.0, np.inf)
        self.kernel = kernels.Kernel(kind, latents, float(noise_floor), ceiling, 0)

    def build(self, prior: HyperPrior) -> ExpertGP:
        return ExpertGP(self._module(), prior, self.levels, self.latents, self.noise_floor)

    def factorise(self, theta: Floats, features: Floats, z: Floats) -> Factor:
        return factorise(self._gram(theta, features), z - theta[: self.latents])

    def predict(
        self, theta: Floats, features: Floats, z: Floats, query: Floats
    ) -> tuple[Floats, Floats]:
        """The mean (queries, latents) and variance (queries,) of new latents, noise included."""
        cross, variance = self._cross(theta, query, features)
        mean = np.tile(theta[: self.latents], (len(query), 1))
        if len(features):
            factor = self.factorise(theta, features, z)
            mean += cross @ factor.solved.T
            variance -= factor.explained(cross)
        return mean, np.maximum(variance, self.noise_floor + np.exp(theta[self.latents]))

    def draw(self, prior: HyperPrior, rng: np.random.Generator, count: int) -> Floats:
        """Hyperparameters (count, P) from the prior."""
        return prior.draw(rng, count)

    def log_prior(self, prior: HyperPrior, theta: Floats) -> float:
        return prior.log_density(theta)[0]

    def centre(self, prior: HyperPrior) -> Floats:
        """The prior mean (P,) of theta."""
        return prior.mean

    def spread(self, prior: HyperPrior) -> Floats:
        """The prior standard deviation (P,) of theta."""
        return prior.sd

    def check(self) -> None:  # noqa: B027
        """Raise any error that a kernel met while compiled code was calling it."""

    @abstractmethod
    def evaluate(self, gp: ExpertGP) -> tuple[float, Floats, Factor | None]:
        """The log posterior at the model's theta, its gradient, and any factor found on the way."""

    @abstractmethod
    def _module(self) -> gpytorch.kernels.Kernel: ...

    @abstractmethod
    def _gram(self, theta: Floats, features: Floats) -> Floats: ...

    @abstractmethod
    def _cross(self, theta: Floats, query: Floats, features: Floats) -> tuple[Floats, Floats]: ...


class ClosedFormFamily(Family):
    """Experts with a built-in kernel, whose evidence has a closed-form gradient."""

    def __init__(self, name: str, levels: Ints, latents: int, noise_floor: float) -> None:
        super().__init__(kernels.BUILT_IN[name][0], levels, latents, noise_floor)
        self.name = name

    def evaluate(self, gp: ExpertGP) -> tuple[float, Floats, Factor | None]:
        theta, features = gp.theta, gp.train_inputs[0].numpy()
        z = gp.train_targets.numpy().reshape(self.latents, -1).T
        slopes = np.empty((len(z), len(z)))
        covariance = kernels.gram(self.kernel, theta, features, slopes)
        factor = factorise(covariance, z - theta[: self.latents])
        if factor.failed:
            return -np.inf, np.zeros_like(theta), factor
        log_prior, gradient = gp.hyperprior.log_density(theta)
        gradient += kernels.gradient(
            self.kernel, theta, features, slopes, factor.precision, factor.solved, factor.quadratic
        )
        return factor.log_evidence + log_prior, gradient, factor

    def _module(self) -> gpytorch.kernels.Kernel:
        return built_in_kernel(self.name, self.levels)

    def _gram(self, theta: Floats, features: Floats) -> Floats:
        return kernels.gram(self.kernel, theta, features, np.empty((1, len(features))))

    def _cross(self, theta: Floats, query: Floats, features: Floats) -> tuple[Floats, Floats]:
        return kernels.cross(self.kernel, theta, query, features)
