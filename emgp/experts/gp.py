"""The GPyTorch model that each y-cluster holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import GreaterThan, Positive
from gpytorch.priors import GammaPrior, LogNormalPrior, NormalPrior
from torch.distributions import MultivariateNormal

from emgp._native import Floats, Ints
from emgp.experts import kernels
from emgp.experts.priors import HyperPrior


def exact() -> Any:
    """A context without GPyTorch's randomised solves, which it turns to above 800 points."""
    return gpytorch.settings.fast_computations(False, False, False)


@contextmanager
def seeded_torch(rng: np.random.Generator) -> Iterator[None]:
    """Seed torch's global generator from `rng`, and put the caller's state back afterwards."""
    saved = torch.default_generator.get_state()
    torch.default_generator.manual_seed(int(rng.integers(2**63)))
    try:
        yield
    finally:
        torch.default_generator.set_state(saved)


def one_hot(x: torch.Tensor, levels: Ints) -> torch.Tensor:
    """Spread each column with `levels` > 0 so that any two of its levels lie one apart."""
    if not levels.any():
        return x
    parts = [
        (column == torch.arange(count)).to(x.dtype) * 0.5**0.5 if count else column
        for column, count in zip(x.split(1, dim=-1), levels, strict=True)
    ]
    return torch.cat(parts, dim=-1)


class _SharedLengthscale:
    """Gives all the one-hot columns of a category the same length-scale."""

    owners: torch.Tensor
    raw_lengthscale: torch.Tensor

    @property
    def lengthscale(self) -> torch.Tensor:
        return self.raw_lengthscale.exp()[..., self.owners]


class _RBFKernel(_SharedLengthscale, gpytorch.kernels.RBFKernel):
    pass


class _MaternKernel(_SharedLengthscale, gpytorch.kernels.MaternKernel):
    pass


class _LinearKernel(_SharedLengthscale, gpytorch.kernels.Kernel):
    has_lengthscale = True

    def forward(self, x1: torch.Tensor, x2: torch.Tensor, diag: bool = False, **_: Any) -> Any:
        x1, x2 = x1 / self.lengthscale, x2 / self.lengthscale
        return (x1 * x2).sum(-1) if diag else x1 @ x2.mT


def on_log_scale() -> Positive:
    return Positive(transform=torch.exp, inv_transform=torch.log)


def built_in_kernel(name: str, levels: Ints) -> gpytorch.kernels.Kernel:
    """The GPyTorch form of a kernel in `kernels.BUILT_IN`."""
    kind, ard = kernels.BUILT_IN[name]
    options = {"ard_num_dims": len(levels) if ard else 1, "lengthscale_constraint": on_log_scale()}
    base: Any
    if kind == kernels.LINEAR:
        base = _LinearKernel(**options)
    elif kind == kernels.SQUARED_EXPONENTIAL:
        base = _RBFKernel(**options)
    else:
        base = _MaternKernel(nu=1.5 if kind == kernels.MATERN32 else 2.5, **options)
    owners = np.arange(len(levels)) if ard else np.zeros(len(levels), dtype=int)
    base.owners = torch.from_numpy(np.repeat(owners, np.maximum(levels, 1)))
    base.ard_num_dims = len(base.owners)
    return gpytorch.kernels.ScaleKernel(base, outputscale_constraint=on_log_scale())


class _Entries:
    """What a GPyTorch prior is placed on: part of a raw parameter, or its exponential."""

    def __init__(self, name: str, chosen: slice, positive: bool) -> None:
        self.name, self.chosen, self.positive = name, chosen, positive

    def __call__(self, module: torch.nn.Module) -> torch.Tensor:
        raw = module.get_parameter(self.name).reshape(-1)[self.chosen]
        return raw.exp() if self.positive else raw


class ExpertGP(gpytorch.models.ExactGP):
    """A constant mean, a kernel and Gaussian noise, in float64, with a prior on every parameter.

    The raw parameters are views of the NumPy vector `theta`, and the registered priors are views
    of `hyperprior`, so GPyTorch and the compiled code read the same numbers. Several latents share
    the kernel and the noise, as a batch. The noise variance is its floor plus the exponential of
    its raw parameter, and its prior is on the part above the floor.
    """

    def __init__(
        self,
        kernel: gpytorch.kernels.Kernel,
        hyperprior: HyperPrior,
        levels: Ints,
        latents: int,
        noise_floor: float,
    ) -> None:
        floor = GreaterThan(0.0, transform=torch.exp, inv_transform=torch.log)
        floor.lower_bound = torch.tensor(noise_floor, dtype=torch.float64)
        super().__init__(
            None, None, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=floor)
        )
        batch = torch.Size([latents] if latents > 1 else [])
        self.mean_module = gpytorch.means.ConstantMean(batch_shape=batch)
        self.covar_module = kernel
        self.levels = levels
        self.double()
        free = [name for name, value in kernel.named_parameters() if value.requires_grad]
        names = ["mean_module.raw_constant", "likelihood.noise_covar.raw_noise"]
        names += [f"covar_module.{name}" for name in free]
        self.raw_parameters = [self.get_parameter(name) for name in names]
        self.theta = np.zeros(sum(raw.numel() for raw in self.raw_parameters))
        self.hyperprior = hyperprior.centred(hyperprior.a)
        start = 0
        for name, raw in zip(names, self.raw_parameters, strict=True):
            raw.data = torch.from_numpy(self.theta[start : start + raw.numel()]).view(raw.shape)
            if start < len(hyperprior.a):
                self._register_priors(name, start, raw.numel())
            start += raw.numel()

    def _register_priors(self, name: str, start: int, count: int) -> None:
        """One prior for each run of entries of the same family."""
        gamma = self.hyperprior.gamma[start : start + count]
        ends = [0, *(np.flatnonzero(np.diff(gamma)) + 1), count]
        positive = start > 0
        for first, last in pairwise(ends):
            family = GammaPrior if gamma[first] else LogNormalPrior if positive else NormalPrior
            a, b = (
                torch.from_numpy(values[start + first : start + last])
                for values in (self.hyperprior.a, self.hyperprior.b)
            )
            label = f"{name.rpartition('raw_')[2]}_prior{first or ''}"
            prior = family(a, b)
            if family is NormalPrior:
                prior.loc = a  # which it would otherwise copy
            self.register_prior(label, prior, _Entries(name, slice(first, last), positive))

    def assign(self, theta: Floats, hyperprior: HyperPrior, features: Floats, z: Floats) -> None:
        """Take new hyperparameters, prior centres, `features` (n, D) and latents (n, latents)."""
        self.theta[:] = theta
        self.hyperprior.a[:] = hyperprior.a
        targets = torch.from_numpy(z[:, 0] if z.shape[1] == 1 else z.T)
        self.set_train_data(torch.from_numpy(features), targets, strict=False)

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        x = one_hot(x, self.levels)
        x = x.expand(*self.mean_module.batch_shape, *x.shape[-2:])
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def log_evidence(self) -> torch.Tensor:
        """log h(targets | parameters) by GPyTorch: not divided by n, and without the priors."""
        with exact():
            marginal = self.likelihood(self.forward(self.train_inputs[0]))
            lower = torch.linalg.cholesky(marginal.covariance_matrix)  # GPyTorch's adds jitter
        normal = MultivariateNormal(marginal.mean, scale_tril=lower, validate_args=False)
        return normal.log_prob(self.train_targets).sum()
