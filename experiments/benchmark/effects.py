"""What effects cost beside the fit, and how well `suggest` finds an optimum."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.stats import qmc

from emgp import ConvergenceWarning, DataWarning, EMGPRegressor
from emgp._native import Floats

from .tools import Row, Setup

_HARTMANN_HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
STEPS = 40
#: A loop refits at every step, so its fits are short.
SHORT_FIT = {"n_sweeps": 40, "n_draws": 8}

#: From the runs so far, their results, the candidates and a seed, to the candidate to try.
Chooser = Callable[[Floats, Floats, Floats, int], int]


def _seconds(task: Callable[[], Any]) -> float:
    began = time.process_time()
    task()
    return time.process_time() - began


def costs(setup: Setup) -> Iterator[Row]:
    """Processor time, on a curved table with a treatment."""
    EMGPRegressor(n_sweeps=5, random_state=0).fit(*_table(50, 0)).effects()
    for rows in map(setup.rows, (300, 1000, 5000)):
        model = EMGPRegressor(random_state=0, n_jobs=1, **setup.parameters)
        fit = _seconds(partial(model.fit, *_table(rows, 0)))
        tasks: dict[str, Callable[[], Any]] = {
            "contrast": partial(model.contrast, "treated", 1, 0),
            "dependence": partial(model.partial_dependence, "a"),
            "effects": model.effects,
        }
        shares = ", ".join(f"{name} {_seconds(task) / fit:.2f}" for name, task in tasks.items())
        yield Row(f"share of a fit of {rows:,} rows ({fit:.1f} s)", shares, "0.2, 0.2, 1")
    new = _table(setup.rows(10_000), 1)[0]
    tracemalloc.start()
    seconds = _seconds(partial(model.sample_curves, new))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    case = f"1,000 joint draws at {len(new):,} rows, from the last fit"
    yield Row(case, f"{peak / 1e9:.2f} GB allocated at most, {seconds:.0f} s", "2 GB")


def branin(x: Floats) -> Floats:
    a, b = 15 * x[:, 0] - 5, 15 * x[:, 1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 - 0.397887


def hartmann(x: Floats) -> Floats:
    distances = (_HARTMANN_RATES * (x[:, None] - _HARTMANN_CENTRES) ** 2).sum(2)
    return 3.32237 - np.exp(-distances) @ _HARTMANN_HEIGHTS


def jump(x: Floats) -> Floats:
    """A bowl whose bottom lies near the foot of a cliff."""
    return 4 * ((x - [0.55, 0.4]) ** 2).sum(1) + 3.0 * (x[:, 0] > 0.6)


#: Each is at least 0 on the unit cube of so many inputs, and reaches 0.
FUNCTIONS = {"Branin": (branin, 2), "Hartmann-6": (hartmann, 6), "jump": (jump, 2)}


def by_emgp(x: Floats, y: Floats, candidates: Floats, seed: int) -> int:
    model = EMGPRegressor(random_state=seed, n_jobs=1).set_params(**SHORT_FIT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", DataWarning)
        return int(model.fit(x, y).suggest(candidates, goal="min")[0])


def by_botorch(x: Floats, y: Floats, candidates: Floats, seed: int) -> int:
    from botorch.acquisition import LogExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    with torch.random.fork_rng():
        torch.manual_seed(seed)
        gp = SingleTaskGP(torch.from_numpy(x), torch.from_numpy(-y[:, None]))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
    with torch.no_grad():
        gains = LogExpectedImprovement(gp, -y.min())(torch.from_numpy(candidates[:, None]))
    return int(gains.argmax())


def regret(name: str, choose: Chooser, seed: int, steps: int = STEPS) -> float:
    """After a Latin hypercube of 2 D + 2 runs. Half the candidates lie around the best run."""
    (function, inputs), rng = FUNCTIONS[name], np.random.default_rng(seed)
    x = qmc.LatinHypercube(inputs, seed=seed).random(2 * inputs + 2)
    for step in range(steps):
        y = function(x)
        near = x[y.argmin()] + rng.normal(size=(200, inputs)) * rng.choice([0.02, 0.1], (200, 1))
        candidates = np.vstack([rng.random((200, inputs)), near.clip(0, 1)])
        x = np.vstack([x, candidates[choose(x, y, candidates, 1000 * seed + step)]])
    return float(function(x).min())


def optimisation(setup: Setup) -> Iterator[Row]:
    """BoTorch is compared only if it is installed."""
    choosers = {"emgp": by_emgp}
    if setup.peers and find_spec("botorch"):
        choosers["BoTorch"] = by_botorch
    seeds, steps = (1, 2) if setup.tiny else (10, STEPS)
    for name in FUNCTIONS:
        medians = (
            f"{who} {np.median([regret(name, choose, seed, steps) for seed in range(seeds)]):.2g}"
            for who, choose in choosers.items()
        )
        target = "below BoTorch's" if name == "jump" else "twice BoTorch's"
        yield Row(f"median regret of {seeds} seeds on {name}", ", ".join(medians), target)


def _table(rows: int, seed: int) -> tuple[pd.DataFrame, Floats]:
    """Three numbers, of which `c` does nothing, and a treatment whose effect grows with `a`."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-2, 2, (rows, 3)), columns=["a", "b", "c"])
    X["treated"] = rng.integers(2, size=rows)
    return X, rng.normal(np.sin(1.5 * X.a) + X.treated * (1 + 0.5 * X.a) + 0.3 * X.b**2, 0.7)
