"""An estimator's parameters, checked before anything else is done."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import gpytorch
import numpy as np

from emgp.errors import InputError, require_whole
from emgp.experts.kernels import BUILT_IN
from emgp.fitting.latents import LINKS
from emgp.fitting.priors import Priors
from emgp.sampler.model import CUSTOM_KERNEL
from emgp.sampler.settings import Settings

AUTO_KERNEL = "auto"
_OTHER_NAMES = {"logistic": "logit", "poisson": "log", "rounding": "probit", "rbf": "se"}
_MOST_STORED_LABELS = 500_000_000


@dataclass(frozen=True)
class Options:
    output: str
    link: str
    partition: str
    select_inputs: bool
    kernel: str
    priors: Priors


def check_options(output: str, parameters: dict[str, Any]) -> Options:
    for name, least in (("n_sweeps", 1), ("burn_in", 0)):
        if parameters[name] is not None:
            require_whole(name, parameters[name], least)
    for name in ("n_chains", "n_draws"):
        require_whole(name, parameters[name], 1)
    jobs, priors, kernel = (parameters[name] for name in ("n_jobs", "priors", "kernel"))
    if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
        raise InputError(
            f"n_jobs must be a number of processes, or -1 for all cores, not {jobs!r}."
        )
    if not isinstance(parameters["select_inputs"], bool | np.bool_):
        raise InputError(
            f"select_inputs must be True or False, not {parameters['select_inputs']!r}."
        )
    if not isinstance(priors, Priors | None):
        raise InputError(
            f"priors must be an emgp.Priors, or None for the defaults, not {priors!r}."
        )
    if parameters.get("levels") is not None:
        if output != "ordinal":
            raise InputError("levels is for output='ordinal'. Set that, or leave levels out.")
        if np.ndim(parameters["levels"]) != 1:
            raise InputError("levels must list the values from low to high, as range(31) does.")
    custom = isinstance(kernel, gpytorch.kernels.Kernel)
    return Options(
        output=output,
        link=choose(
            f"the link of a {output} output", parameters["link"] or LINKS[output][0], LINKS[output]
        ),
        partition=choose("partition", parameters["partition"], ("edp", "dp")),
        select_inputs=bool(parameters["select_inputs"]),
        kernel=CUSTOM_KERNEL if custom else choose("kernel", kernel, (AUTO_KERNEL, *BUILT_IN)),
        priors=priors or Priors(),
    )


def chain_settings(parameters: dict[str, Any], rows: int, start: Any) -> Settings:
    """By default a longer table gets fewer sweeps, as each of them then says more."""
    sweeps, burn_in = parameters["n_sweeps"], parameters["burn_in"]
    if sweeps is None:
        usual = int(np.interp(np.log(rows), np.log([300, 1000, 2000]), [1500, 700, 400]))
        sweeps = usual if burn_in is None else burn_in + usual - usual * 2 // 5
    if burn_in is None:
        burn_in = min(sweeps * 2 // 5, max(1000, sweeps // 5))
    if burn_in >= sweeps:
        raise InputError(
            f"A burn-in of {burn_in} leaves none of the {sweeps} sweeps, which include it. "
            "Shorten the burn-in, or run more sweeps."
        )
    if sweeps * (rows + 30) * parameters["n_chains"] > _MOST_STORED_LABELS:
        raise InputError(
            f"Keeping the clusters of {rows} rows for {sweeps} sweeps in each chain would take "
            "over 2 GB. Run fewer sweeps or fewer chains."
        )
    if start is not None:
        if np.shape(start) != (rows,):
            raise InputError(f"start must have a cluster label for each of the {rows} rows.")
        start = np.unique(start, return_inverse=True)[1].astype(np.int64)
    draws = -(-parameters["n_draws"] // parameters["n_chains"])
    return Settings(int(sweeps), int(burn_in), int(draws), start=start)


def entropy(random_state: Any) -> int:
    """None takes fresh entropy from the system, so the global generators are never touched."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(16))
    if random_state is None:
        return int.from_bytes(np.random.default_rng().bytes(16))
    require_whole("random_state (the seed)", random_state, 0)
    return int(random_state)


def choose(name: str, value: Any, choices: tuple[str, ...]) -> str:
    chosen = _OTHER_NAMES.get(value, value) if isinstance(value, str) else None
    if chosen is None or chosen not in choices:
        raise InputError(f"{value!r} cannot be {name}. Choose from {', '.join(choices)}.")
    return chosen
