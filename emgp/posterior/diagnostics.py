"""Whether the chains agree, judged by ArviZ on quantities that do not depend on labels."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from emgp._native import Floats

#: Above this R-hat, in any of the watched quantities, the chains are said to disagree.
RHAT_LIMIT = 1.1
_WATCHED = {
    "leave_one_out": "how well they predict",
    "k_y": "the number of regimes",
    "log_posterior": "the log posterior",
}


def load_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # a notice of its next major version
        import arviz
    return arviz


def to_arviz(traces: Mapping[str, Floats]) -> Any:
    """`traces` (chains, draws) as the posterior group of what the installed ArviZ works on."""
    import xarray

    chains, draws = next(iter(traces.values())).shape
    posterior = xarray.Dataset(
        {name: (("chain", "draw"), values) for name, values in traces.items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
    )
    arviz = load_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})


def convergence(trace: Floats) -> tuple[float, float]:
    """The rank-normalised split R-hat and the bulk effective sample size of (chains, draws).

    A lone chain's halves are compared. Both are NaN for a constant, or for under 8 draws.
    """
    if trace.shape[1] < 8 or np.ptp(trace) == 0:
        return np.nan, np.nan
    compared = trace if len(trace) > 1 else trace[0, trace.shape[1] % 2 :].reshape(2, -1)
    arviz = load_arviz()
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.fmax(arviz.rhat(compared), arviz.rhat(compared, method="z_scale"))
        return float(rhat), float(arviz.ess(trace))


def disagreement(traces: Mapping[str, Floats]) -> str | None:
    """A warning in plain words, if one is due."""
    rhats = {words: convergence(traces[name])[0] for name, words in _WATCHED.items()}
    faults = [f"{words} (R-hat {rhat:.2f})" for words, rhat in rhats.items() if rhat > RHAT_LIMIT]
    if not faults:
        return None
    who = "The chains" if len(traces["k_y"]) > 1 else "The two halves of the chain"
    return (
        f"{who} disagree on {' and on '.join(faults)}; R-hat should be under {RHAT_LIMIT}. "
        "Predictions average over them, but the regimes may change from one seed to the next. "
        "Run more sweeps with a longer burn-in, and more chains."
    )
