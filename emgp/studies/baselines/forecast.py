"""What a baseline returns."""

from dataclasses import dataclass

import numpy as np

from emgp._native import Floats
from emgp.posterior.distribution import Distribution, normal_distribution
from emgp.studies.datasets import Dataset


@dataclass(frozen=True, eq=False)
class Forecast:
    """A `point` (test rows,) that the target can take, and a distribution if the method has one."""

    point: Floats
    distribution: Distribution | None = None


def normal_forecast(dataset: Dataset, mean: Floats, sd: Floats | float) -> Forecast:
    """Normals and their medians, rounded if the target is an ordinal or a count."""
    # A perfect fit has no residual, but a density needs some width.
    floor = 1e-6 * (np.std(dataset.y_train) or 1.0)
    distribution = normal_distribution(
        mean, np.maximum(sd, floor), dataset.levels, count=dataset.output == "count"
    )
    return Forecast(distribution.median, distribution)


def point_forecast(dataset: Dataset, point: Floats) -> Forecast:
    """Points alone, rounded in the same way."""
    return Forecast(normal_forecast(dataset, point, 0.0).point)
