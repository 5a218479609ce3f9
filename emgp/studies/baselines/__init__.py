"""The methods that the mixtures are compared with.

Each is called as `baseline(dataset, seed, **options)` and returns a `Forecast` of the test rows.
"""

from collections.abc import Callable, Mapping

from emgp.studies.baselines.challenge import addt, guanlab, guanlab_linear
from emgp.studies.baselines.forecast import Forecast
from emgp.studies.baselines.linear import lasso
from emgp.studies.baselines.single_gp import gp
from emgp.studies.baselines.treed_gp import MissingRError, tgp

BASELINES: Mapping[str, Callable[..., Forecast]] = {
    baseline.__name__: baseline for baseline in (lasso, gp, tgp, guanlab, guanlab_linear, addt)
}

__all__ = [
    "BASELINES",
    "Forecast",
    "MissingRError",
    "addt",
    "gp",
    "guanlab",
    "guanlab_linear",
    "lasso",
    "tgp",
]
