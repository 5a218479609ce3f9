"""Scorers of the whole predictive distribution, for `cross_val_score` and `GridSearchCV`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from emgp.errors import InputError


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
        return self.sign * float(np.mean(model._row_scores(self.method, X, y, y_upper, exposure)))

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


#: The mean log density, or log probability of a discrete, bounded or censored value.
log_density_scorer = _Scorer("log_density_scorer", "log_prob", 1.0)
#: Minus the mean continuous ranked probability score.
crps_scorer = _Scorer("crps_scorer", "crps", -1.0)
