"""How fast the chains forget, and whether chains from different starts agree."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from emgp._native import Floats
from emgp.posterior.diagnostics import convergence
from emgp.posterior.predictive import Predictive
from emgp.sampler.chain import Chain
from emgp.sampler.record import TRACED
from emgp.sampler.settings import Settings

from .tools import Row, burnt_in, cosines_model

_WATCHED = {"log_posterior": "log posterior", "k_y": "`k_y`", "k_x": "`k_x`"}
# (leapfrog steps, rounds of global moves), besides the defaults.
_ALTERNATIVES = ((2, 1), (3, 1), (10, 1), (3, 3))


def _finish(chain: Chain) -> tuple[float, dict[str, Floats]]:
    """The processor seconds of the remaining sweeps, and their traces (quantities, sweeps)."""
    began = time.process_time()
    for _ in chain:
        pass
    seconds, kept = time.process_time() - began, chain.history.trace[chain.settings.burn_in :].T
    traces = {label: kept[[TRACED.index(name)]] for name, label in _WATCHED.items()}
    x = chain.model.x
    points = x[np.argsort(x[:, 0])[[len(x) // 4, len(x) // 2, 3 * len(x) // 4]]]
    means = [
        (softmax(log_weights, axis=1) * means[..., 0]).sum(1)
        for log_weights, means, _ in Predictive(chain.model, chain.history.draws).each_draw(points)
    ]
    return seconds, traces | {"predictive mean": np.transpose(means)}


def effective_samples() -> Iterator[Row]:
    """The predictive mean is at three points, of which the slowest counts."""
    default = Settings.leapfrog_steps, Settings.global_moves
    for name in ("edp", "auto"):
        model = cosines_model(name, 10)
        for choice in dict.fromkeys((default, *_ALTERNATIVES)):
            seconds, traces = _finish(burnt_in(model, Settings(3400, 400, 3000, *choice)))
            rates = (
                f"{label} {min(convergence(t[None])[1] for t in each) / seconds:.1f}"
                for label, each in traces.items()
            )
            steps, rounds = choice
            case = f"effective samples a second, `{name}`, {steps} steps, global moves x{rounds}"
            yield Row(case + " (default)" * (choice == default), ", ".join(rates))


def agreement() -> Iterator[Row]:
    """Four chains: from one cluster, from 2 and 8 random ones, and from all singletons."""
    rng = np.random.default_rng(0)
    starts = [*(rng.integers(count, size=200) for count in (1, 2, 8)), np.arange(200)]
    for name, target in (("edp", ""), ("auto", "1.05")):
        model = cosines_model(name, 20)
        chains = [
            _finish(burnt_in(model, Settings(3000, 1000, 500, start=start), seed))[1]
            for seed, start in enumerate(starts)
        ]
        worst = {
            label: max(convergence(t)[0] for t in np.stack([c[label] for c in chains], axis=1))
            for label in chains[0]
        }
        measured = ", ".join(f"{label} {rhat:.3f}" for label, rhat in worst.items())
        yield Row(f"R-hat of four chains at D = 20, `{name}`", measured, target)
