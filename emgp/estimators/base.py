"""What the regressor and the classifier share."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from emgp._native import Floats
from emgp._threads import one_thread
from emgp.errors import ConvergenceWarning, InputError
from emgp.experts.gp import ExpertGP
from emgp.fitting import options
from emgp.fitting.fit import fit
from emgp.fitting.progress import Sweep
from emgp.fitting.request import Request
from emgp.fitting.result import Result
from emgp.posterior import diagnostics
from emgp.posterior.storage import write_archive
from emgp.sampler.state import State


class Estimator(BaseEstimator):
    """The parameters and the fitted attributes are listed with `EMGPRegressor`."""

    def _output_kind(self) -> str:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        checkpoint: str | os.PathLike | None = None,
        start: Any = None,
        callback: Callable[[Sweep], Any] | None = None,
    ) -> Self:
        """Sample the posterior.

        Args:
            X: a data frame or an array (rows, inputs). NaN or None marks an absent input.
            y: the target (rows,).
            checkpoint: a folder in which the chains are saved every few seconds. The same call
                then resumes from it, and ends exactly as if it had never stopped.
            start: a cluster label for each row, for the chains to start from.
            callback: called with a `Sweep` after each sweep of the first chain.
        """
        return self._fit(X, y, checkpoint=checkpoint, start=start, callback=callback)

    def _fit(self, X: Any, y: Any, **arguments: Any) -> Self:
        parameters, owner = self.get_params(deep=False), type(self).__name__
        request = Request(owner, self._output_kind(), parameters, X, y, **arguments)
        self._adopt(fit(request), request.stored_parameters)
        if self._fitted.plan.chains > 1 and (warning := self.convergence_warning()):
            warnings.warn(warning, ConvergenceWarning, stacklevel=3)
        return self

    def _adopt(self, result: Result, parameters: dict[str, Any]) -> None:
        plan, histories = result.plan, result.histories
        self._result, self._fitted_with = result, parameters
        self.columns_, self.target_name_ = plan.schema.columns, plan.target.name
        names = [column.name for column in self.columns_]
        self.n_features_in_ = len(names)
        self.__dict__.pop("feature_names_in_", None)
        if plan.schema.named:
            self.feature_names_in_ = np.array(names, dtype=object)
        self.kernel_ = plan.spec.kernel
        self.labels_, self.x_labels_ = result.labels, result.x_labels
        self.n_sweeps_, self.burn_in_ = plan.settings.sweeps, plan.settings.burn_in
        self.trace_ = result.traces(burn_in=True)
        roles = np.mean([history.roles for history in histories], axis=0).clip(0, 1)
        roles[:, pd.DataFrame(result.x).nunique().to_numpy() < 2] = 0  # a constant has no role
        self.input_relevance_ = pd.DataFrame({"gate": roles[0], "curve": roles[1]}, index=names)
        tallies: dict[str, Floats] = {}
        for history in histories:
            for move, tally in history.acceptance.items():
                tallies[move] = tallies.get(move, np.zeros(2)) + tally
        self.acceptance_ = {move: float(total / count) for move, (total, count) in tallies.items()}

    @property
    def _fitted(self) -> Result:
        if "_result" not in vars(self):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._result

    def _encoded(self, X: Any) -> Floats:
        return self._fitted.plan.schema.encode(X, owner=type(self).__name__)

    def predict_allocation(self, X: Any) -> Floats:
        """(rows, regimes + 1): the chance that each regime of `labels_` applies, or a new one."""
        x = self._fitted.plan.scaled(self._encoded(X))
        with one_thread():
            return self._fitted.predictor.predictive.allocation(x, self._fitted.labels)

    def partitions(self, level: str = "y") -> np.ndarray:
        """The y-clusters or x-clusters (draws, rows), in all chains' sweeps after burn-in."""
        name = f"{options.choose('the level', level, ('y', 'x'))}_labels"
        return np.vstack([getattr(history, name) for history in self._fitted.histories])

    def experts(self, draw: int = -1) -> list[ExpertGP]:
        """The GPyTorch models of one stored draw, largest first, on the model's internal scale."""
        state = State(self._fitted.model, self._fitted.draws[draw])
        return [state.gp(e) for e in sorted(state.experts, key=lambda e: -len(e.members))]

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """The inputs and the target, as they were understood."""
        result = self._fitted
        pairs = zip(self.columns_, result.x.T, strict=True)
        inputs = pd.DataFrame({column.name: column.decode(values) for column, values in pairs})
        return inputs, pd.Series(result.plan.target.decode(result.y), name=self.target_name_)

    def _kept_traces(self) -> dict[str, Floats]:
        traces = self._fitted.traces(burn_in=False)
        return {name: values for name, values in traces.items() if name != "seconds"}

    def to_arviz(self) -> Any:
        """The label-free quantities after burn-in, for `arviz.summary` and the like."""
        return diagnostics.to_arviz(self._kept_traces())

    def diagnostics(self) -> pd.DataFrame:
        """Each label-free quantity's `mean`, `r_hat` and `ess`."""
        rows = {n: (v.mean(), *diagnostics.convergence(v)) for n, v in self._kept_traces().items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "r_hat", "ess"])

    def convergence_warning(self) -> str | None:
        """What to do if the chains, or the halves of a lone chain, disagree. Otherwise None."""
        return diagnostics.disagreement(self._kept_traces())

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the model, with its training rows, for `emgp.load`."""
        content, arrays = self._fitted.export()
        file = Path(path)
        if file.is_dir():
            raise InputError(f"{file} is a folder. Name a file, such as {file / 'model.emgp'}.")
        if file.exists() and file.stat().st_size and not overwrite:
            raise InputError(f"{file} exists. Choose another name, or pass overwrite=True.")
        write_archive(file, "model", content | {"parameters": self._fitted_with}, arrays)
