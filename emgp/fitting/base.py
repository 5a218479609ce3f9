"""What the regressor and the classifier share."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from emgp._native import Floats
from emgp.errors import ConvergenceWarning, InputError
from emgp.experts.gp import ExpertGP
from emgp.fitting import options
from emgp.fitting.chains import one_thread, run_chains
from emgp.fitting.checkpoint import Checkpoint
from emgp.fitting.plan import Plan
from emgp.fitting.progress import Sweep
from emgp.fitting.result import Result
from emgp.fitting.specify import specify
from emgp.fitting.targets import read_target
from emgp.posterior import diagnostics
from emgp.posterior.storage import write_archive
from emgp.sampler.chain import Chain, Record
from emgp.sampler.model import CUSTOM_KERNEL
from emgp.sampler.state import State
from emgp.tables import Schema
from emgp.tables.limits import check_training_size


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
        parameters = self.get_params(deep=False)
        chosen = options.check_options(self._output_kind(), parameters)
        if len(shape := getattr(X, "shape", ())) == 2 and min(shape) > 1:
            check_training_size(*shape)
        schema = Schema.infer(X, parameters["input_types"])
        x = schema.encode(X, owner=type(self).__name__)
        if len(x) < 2:
            raise InputError("X has 1 sample, and a fit needs at least two rows.")
        check_training_size(*x.shape)
        target, numbers = read_target(y, chosen.output, parameters.get("levels"), len(x))
        settings = options.chain_settings(parameters, len(x), start)
        kernel = parameters["kernel"] if chosen.kernel == CUSTOM_KERNEL else None
        entropy = options.entropy(parameters["random_state"])

        def make_plan() -> Plan:
            maps, spec = specify(schema, x, target, numbers, chosen)
            plan = Plan(schema, maps, target, spec, settings, parameters["n_chains"], entropy)
            plan.model(x, numbers, kernel)  # any refusal comes before the checkpoint is written
            return plan

        store = None if checkpoint is None else Checkpoint(Path(checkpoint))
        with one_thread():
            if store is None:
                plan = make_plan()
            else:
                request = self._stored_parameters() | {"start": settings.start}
                request |= {
                    "data": [x, numbers, schema, target],
                    "kernel": _described(chosen.kernel, kernel),
                }
                del request["n_jobs"], request["verbose"]
                plan = store.plan(request, make_plan)
            model = plan.model(x, numbers, kernel)
            watcher = None if callback is None else partial(_report, callback, plan)
            histories = run_chains(
                plan, model, parameters["n_jobs"], store, watcher, bool(parameters["verbose"])
            )
            self._adopt(Result.of(plan, x, model, histories), self._stored_parameters())
        if plan.chains > 1 and (warning := self.convergence_warning()):
            warnings.warn(warning, ConvergenceWarning, stacklevel=2)
        return self

    def _stored_parameters(self) -> dict[str, Any]:
        """The parameters, less those that are objects with code or state of their own."""
        parameters = self.get_params(deep=False)
        if not isinstance(parameters["kernel"], str):
            parameters["kernel"] = CUSTOM_KERNEL
        if not isinstance(parameters["random_state"], Integral):
            parameters["random_state"] = None
        return parameters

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


def _report(callback: Callable[[Sweep], Any], plan: Plan, chain: Chain, record: Record) -> None:
    callback(Sweep(plan, chain, record))


def _described(name: str, kernel: Any) -> list[Any]:
    """Enough of a GPyTorch kernel to tell it from another: its structure and its numbers."""
    if kernel is None:
        return [name]
    plain = [getattr(module, "nu", None) for module in kernel.modules()]
    return [repr(kernel), plain, *(value.tolist() for value in kernel.state_dict().values())]
