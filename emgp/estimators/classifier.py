"""The classifier."""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from emgp._native import Floats
from emgp.estimators.base import Estimator
from emgp.model.priors import Priors
from emgp.model.structure import Structure
from emgp.tables.pairing import check_index_order


class EMGPClassifier(ClassifierMixin, Estimator):
    """The probabilities of two or more unordered classes, which are listed in `classes_`.

    The parameters and attributes are `EMGPRegressor`'s. `link` is "probit" or "logit".
    """

    def __init__(
        self,
        *,
        n_sweeps: int | str | None = None,
        burn_in: int | None = None,
        max_seconds: float | None = None,
        n_chains: int | None = None,
        n_jobs: int | None = None,
        n_draws: int | None = None,
        partition: str = "edp",
        select_inputs: bool = True,
        kernel: Any = "auto",
        tiles: bool | int | str = "auto",
        priors: Priors | None = None,
        structure: Structure | None = None,
        engine: str | type = "compiled",
        input_types: Any = None,
        groups: Any = None,
        varying: Any = None,
        regimes: str = "rows",
        link: str | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_sweeps, self.burn_in, self.n_draws = n_sweeps, burn_in, n_draws
        self.n_chains, self.n_jobs, self.max_seconds = n_chains, n_jobs, max_seconds
        self.partition, self.select_inputs, self.link = partition, select_inputs, link
        self.kernel, self.tiles = kernel, tiles
        self.structure, self.engine = structure, engine
        self.priors, self.input_types = priors, input_types
        self.groups, self.varying, self.regimes = groups, varying, regimes
        self.random_state, self.verbose = random_state, verbose

    def _output_kind(self) -> str:
        return "categorical"

    @property
    def classes_(self) -> np.ndarray:
        return np.asarray(self._fitted.plan.target.labels)

    def predict_proba(self, X: Any) -> Floats:
        """(rows, classes). A NaN or None in X is marginalised out."""
        return self._fitted.predictor.probabilities(self._encoded(X), self.verbose)

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class (rows,)."""
        return self.classes_[self.predict_proba(X).argmax(1)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the rows of `X` whose class `y` is the likeliest, by `sample_weight`."""
        check_index_order(X=X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))
