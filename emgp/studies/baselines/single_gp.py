"""One Gaussian process for all the rows."""

import math
from typing import Any

import numpy as np

from emgp._native import Floats
from emgp.errors import require_whole
from emgp.studies.baselines.design import Design, design, require_small
from emgp.studies.baselines.forecast import Forecast, normal_forecast
from emgp.studies.datasets import Dataset

# Bounds on standardised data, which keep the covariance far from singular.
_BOUNDS = {"noise": (1e-5, 10.0), "outputscale": (1e-4, 1e3), "lengthscale": (1e-2, 1e3)}


def gp(dataset: Dataset, seed: int = 0, *, starts: int = 3, iterations: int = 100) -> Forecast:
    """A constant mean, an ARD squared-exponential kernel and Gaussian noise.

    The hyperparameters maximise the evidence: the best of `starts` runs of L-BFGS, each of up to
    `iterations` steps, from length-scales that run from long to short.
    """
    import gpytorch
    import torch

    require_whole("seed", seed, 0)
    require_whole("starts", starts, 1)
    require_whole("iterations", iterations, 1)
    require_small(dataset, "gp")
    data = design(dataset, "gp")
    width = data.train.shape[1]
    scatter = np.exp(np.random.default_rng(seed).normal(0, 0.1, (starts, width)))
    lengthscales = math.sqrt(width) * np.geomspace(1, 0.2, starts)[:, None] * scatter
    with gpytorch.settings.fast_computations(False, False, False):
        models = [_model(data, start) for start in lengthscales]
        best = min(models, key=lambda model: _optimise(model, iterations)).eval()
        with torch.no_grad(), gpytorch.settings.debug(False):
            blocks = [best.likelihood(best(x)) for x in torch.tensor(data.test).split(1000)]
            mean = torch.cat([block.mean for block in blocks]).numpy()
            sd = torch.cat([block.stddev for block in blocks]).numpy()
    return normal_forecast(dataset, *data.restore(mean, sd))


def _model(data: Design, lengthscale: Floats) -> Any:
    """An ExactGP whose raw parameters are logarithms, apart from the mean."""
    import gpytorch
    import torch

    def logarithmic() -> Any:
        return gpytorch.constraints.Positive(torch.exp, torch.log)

    class Model(gpytorch.models.ExactGP):
        def forward(self, x: Any) -> Any:
            return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))

    likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=logarithmic())
    model = Model(torch.tensor(data.train), torch.tensor(data.y), likelihood)
    model.mean = gpytorch.means.ConstantMean()
    shape = gpytorch.kernels.RBFKernel(
        ard_num_dims=len(lengthscale), lengthscale_constraint=logarithmic()
    )
    model.kernel = gpytorch.kernels.ScaleKernel(shape, outputscale_constraint=logarithmic())
    model.double()
    shape.lengthscale = torch.tensor(lengthscale)
    likelihood.noise = torch.tensor(0.2, dtype=torch.float64)
    return model


def _optimise(model: Any, iterations: int) -> float:
    """Leave the model at a local optimum, and return its negative log evidence for each row."""
    import gpytorch
    import torch
    from scipy.optimize import minimize
    from torch.nn.utils import parameters_to_vector, vector_to_parameters

    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    parameters = list(model.parameters())
    bounds: list[Any] = []
    for name, parameter in model.named_parameters():
        limits = _BOUNDS.get(name.rpartition("raw_")[2])
        bounds += [np.log(limits) if limits else (None, None)] * parameter.numel()

    def objective(position: Floats) -> tuple[float, Floats]:
        vector_to_parameters(torch.tensor(position), parameters)
        with torch.enable_grad():
            loss = -evidence(model(*model.train_inputs), model.train_targets)
            gradient = torch.autograd.grad(loss, parameters)
        return loss.item(), torch.cat([part.ravel() for part in gradient]).numpy()

    start = parameters_to_vector(parameters).detach().numpy()
    options = {"maxiter": iterations, "ftol": 1e-7}
    found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return objective(found.x)[0]
