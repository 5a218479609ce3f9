"""An estimator's parameters, checked before anything else is done."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import gpytorch
import numpy as np

from emgp.errors import InputError, require_whole
from emgp.experts.kernels import BUILT_IN
from emgp.fitting import defaults
from emgp.fitting.latents import LINKS
from emgp.fitting.priors import Priors
from emgp.sampler.model import CUSTOM_KERNEL
from emgp.sampler.settings import Settings

AUTO_KERNEL, CONVERGED = "auto", "converged"
_OTHER_NAMES = {"logistic": "logit", "poisson": "log", "rounding": "probit", "rbf": "se"}
_SMALLEST_TILE = 16
_MOST_STORED_LABELS = 500_000_000
_LABELS_PER_TRACE = 30  # a sweep's traced values take the room of this many


@dataclass(frozen=True)
class Options:
    output: str
    link: str
    partition: str
    select_inputs: bool
    kernel: str
    priors: Priors
    tiles: bool | int | str = "auto"


def check_options(output: str, parameters: dict[str, Any]) -> Options:
    _check_length(parameters)
    check_jobs(parameters["n_jobs"])
    priors, kernel = parameters["priors"], parameters["kernel"]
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
        tiles=_tiles(parameters["tiles"]),
    )


def check_jobs(jobs: Any) -> None:
    if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
        raise InputError(
            f"n_jobs must be a number of processes, or -1 for all cores, not {jobs!r}."
        )


def _check_length(parameters: dict[str, Any]) -> None:
    sweeps, seconds = parameters["n_sweeps"], parameters["max_seconds"]
    if isinstance(sweeps, str):
        if sweeps != CONVERGED:
            raise InputError(f"n_sweeps must be a whole number or {CONVERGED!r}, not {sweeps!r}.")
    elif sweeps is not None:
        require_whole("n_sweeps", sweeps, 1)
    for name, least in (("burn_in", 0), ("n_chains", 1), ("n_draws", 1)):
        if parameters[name] is not None:
            require_whole(name, parameters[name], least)
    is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if seconds is not None and not (is_number and 0 < float(seconds) < np.inf):
        raise InputError(f"max_seconds must be a positive number, or None, not {seconds!r}.")


def _tiles(value: Any) -> bool | int | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral) and int(value) >= _SMALLEST_TILE:
        return int(value)
    if isinstance(value, str) and value == "auto":
        return value
    raise InputError(
        "tiles must be 'auto', True, False, or the most rows in a tile, which is at least "
        f"{_SMALLEST_TILE}, not {value!r}."
    )


def chain_count(parameters: dict[str, Any], rows: int) -> int:
    if parameters["n_chains"] is not None:
        return int(parameters["n_chains"])
    return 1 if isinstance(parameters["n_sweeps"], Integral) else defaults.for_table(rows).chains


def chain_settings(parameters: dict[str, Any], rows: int, start: Any) -> Settings:
    """For a fit of open length, the settings of its first stage."""
    sweeps, burn_in = parameters["n_sweeps"], parameters["burn_in"]
    usual, chains = defaults.for_table(rows), chain_count(parameters, rows)
    if not isinstance(sweeps, Integral):
        sweeps = defaults.sweeps_for(chains, rows)
        if burn_in is not None:
            sweeps += burn_in - defaults.burn_in_of(sweeps)
    if burn_in is None:
        burn_in = defaults.burn_in_of(int(sweeps))
    if burn_in >= sweeps:
        raise InputError(
            f"A burn-in of {burn_in} leaves none of the {sweeps} sweeps, which include it. "
            "Shorten the burn-in, or run more sweeps."
        )
    check_room(int(sweeps), chains, rows)
    if start is not None:
        if np.shape(start) != (rows,):
            raise InputError(f"start must have a cluster label for each of the {rows} rows.")
        start = np.unique(start, return_inverse=True)[1].astype(np.int64)
    asked = parameters["n_draws"]
    draws = -(-(usual.draws if asked is None else asked) // chains)
    partitions = defaults.partitions_for(rows)
    return Settings(int(sweeps), int(burn_in), int(draws), start=start, partitions=partitions)


def most_sweeps(chains: int, rows: int) -> int:
    """What each of the chains can run before their records take 2 GB."""
    labels = rows if defaults.partitions_for(rows) is None else 0
    return _MOST_STORED_LABELS // ((labels + _LABELS_PER_TRACE) * chains)


def check_room(sweeps: int, chains: int, rows: int) -> None:
    if sweeps > most_sweeps(chains, rows):
        raise InputError(
            f"Keeping the clusters of {rows} rows for {sweeps} sweeps in each chain would take "
            "over 2 GB. Run fewer sweeps or fewer chains."
        )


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
