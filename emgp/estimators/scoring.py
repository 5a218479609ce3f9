"""Scorers of the whole predictive distribution, for `cross_val_score` and `GridSearchCV`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from emgp._native import Floats
from emgp.errors import InputError

# Each row is compared with at most this many others, evenly spread through the table.
_MOST_PARTNERS = 5000


@dataclass(frozen=True, repr=False)
class _Scorer:
    """The mean over the rows of one of a `Distribution`'s scores, signed so that more is better.

    `make_scorer` will not do, since it hands a score only the result of `predict`.
    """

    name: str
    method: str
    sign: float

    def __repr__(self) -> str:
        return f"emgp.{self.name}"

    def __call__(
        self, estimator: Any, X: Any, y: Any, *, y_upper: Any = None, exposure: Any = None
    ) -> float:
        model, X = _innermost(estimator, X)
        if not hasattr(model, "predict_distribution"):
            raise InputError(
                f"{self} scores an EMGPRegressor, not {type(model).__name__}. "
                "For a classifier use scoring='neg_log_loss'."
            )
        distribution, y, y_upper = model._held_out(X, y, y_upper, exposure)
        return self.sign * float(getattr(distribution, self.method)(y, y_upper).mean())

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        for name in ("y_upper", "exposure"):
            request.score.add_request(param=name, alias=True)
        return request


def _innermost(estimator: Any, X: Any) -> tuple[Any, Any]:
    """The model inside any pipelines and searches, and X as it reaches that model."""
    while True:
        if isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return estimator, X


def concordance(predicted: Floats, lower: Floats, upper: Floats, weight: Any = None) -> float:
    """Of the pairs of rows whose order is known, the share that are `predicted` in that order.

    A tie in the prediction counts as half. NaN if no pair's order is known.
    """
    weight = np.ones(len(lower)) if weight is None else np.asarray(weight, dtype=float)
    agreed = pairs = 0.0
    for i in range(0, len(lower), -(-len(lower) // _MOST_PARTNERS)):
        later = (lower > upper[i]) | ((lower == upper[i]) & (upper > lower))
        agreed += weight[i] * weight[later] @ (1 + np.sign(predicted[later] - predicted[i])) / 2
        pairs += weight[i] * weight[later].sum()
    return float(agreed / pairs) if pairs else np.nan


#: The mean log density, or log probability of a discrete, bounded or censored value.
log_density_scorer = _Scorer("log_density_scorer", "log_prob", 1.0)
#: Minus the mean continuous ranked probability score.
crps_scorer = _Scorer("crps_scorer", "crps", -1.0)
