"""From the `data` section of a config to a `Dataset`."""

import hashlib
import inspect
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.utils import get_object

from emgp._files import expanded
from emgp.errors import InputError
from emgp.studies.datasets import Dataset
from emgp.studies.job.config import Config
from emgp.studies.job.folder import FILE_KEYS


def load_dataset(config: Config, origin: Path) -> Dataset:
    """Call `data.loader` with the other keys of `data`, and `D` and `seed` if it takes them."""
    arguments = {key: value for key, value in config.data.items() if value is not None}
    name = str(arguments.pop("loader", None))
    try:
        loader = get_object(name)
        signature = inspect.signature(loader)
    except (ImportError, TypeError, ValueError):
        raise InputError(
            f"data.loader={name} is not a function that can be imported. "
            "Give it as module.function, with the module installed or on PYTHONPATH."
        ) from None
    for key in arguments.keys() & FILE_KEYS:
        arguments[key] = origin / expanded(str(arguments[key]))
    if not isinstance(arguments.get("input_types", {}), dict):
        raise InputError("data.input_types maps names to kinds, as in {visits:count}.")
    if "seed" in signature.parameters:
        arguments.setdefault("seed", config.seed)
    if config.D is not None:
        if "D" not in signature.parameters:
            raise InputError(f"The experiment {config.experiment} has fixed inputs. Leave out D.")
        arguments["D"] = config.D
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(f"The keys of data do not fit {name}: {error}.") from None
    dataset = loader(**arguments)
    if not isinstance(dataset, Dataset):
        raise InputError(f"{name} must return a Dataset, not a {type(dataset).__name__}.")
    return dataset


def digest(dataset: Dataset) -> str:
    """Changes with any row, so that a result is not taken for that of a file edited since."""
    parts: tuple[Any, ...] = (
        dataset.x_train,
        dataset.y_train,
        dataset.x_test,
        dataset.y_test,
        dataset.components,
    )
    beside = (
        dataset.upper_train,
        dataset.upper_test,
        dataset.exposure_train,
        dataset.exposure_test,
        dataset.trials_train,
        dataset.trials_test,
        dataset.y_se_train,
        dataset.y_se_test,
    )
    parts += tuple(part for part in beside if part is not None)
    # Ten digits, since machines differ in the last bits of simulated rows.
    text = "".join(pd.DataFrame(part).to_csv(index=False, float_format="%.10g") for part in parts)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def stands_in(dataset: Dataset) -> bool:
    """Whether made-up rows stand in for real ones, so that every result must say "simulated"."""
    return dataset.simulated and dataset.truth is None
