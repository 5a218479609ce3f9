"""The Lasso."""

import numpy as np

from emgp.errors import require_whole
from emgp.studies.baselines.design import design
from emgp.studies.baselines.forecast import Forecast, normal_forecast
from emgp.studies.datasets import Dataset


def lasso(dataset: Dataset, seed: int = 0, *, folds: int = 10) -> Forecast:
    """The penalty with the least cross-validated squared error, and that error as the variance."""
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import KFold

    require_whole("seed", seed, 0)
    require_whole("folds", folds, 2)
    data = design(dataset, "lasso")
    splits = KFold(min(folds, len(data.y)), shuffle=True, random_state=seed % 2**32)
    model = LassoCV(cv=splits, max_iter=20_000, random_state=seed % 2**32).fit(data.train, data.y)
    sd = np.sqrt(model.mse_path_.mean(1).min())
    return normal_forecast(dataset, *data.restore(model.predict(data.test), sd))
