"""The regressor, whose docstring lists what both estimators take and give."""

from typing import Any

from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import column_or_1d

from emgp.estimators.base import Estimator
from emgp.fitting.options import choose
from emgp.fitting.priors import Priors
from emgp.posterior.distribution import Distribution


class EMGPRegressor(RegressorMixin, Estimator):
    """The whole distribution of y at any x, from an enriched mixture of GP experts.

    Args:
        output: "continuous", "ordinal" or "count".
        n_sweeps: the length of each chain, burn-in included. By default it suits the table's size.
            "converged" goes on until the predictions are stable.
        burn_in: the sweeps to discard. By default two in five, and fewer of a long chain.
        max_seconds: a limit on the fit's time, within which it does the best that it can.
        n_chains: independent chains, whose draws are pooled. By default their number suits the
            table, or is one if `n_sweeps` is a number.
        n_jobs: processes for the chains. By default one for each, up to the number of cores.
        n_draws: the draws, from all chains together, that predictions average over.
        partition: "edp" nests x-clusters in each y-cluster, and "dp" has just one in each.
        select_inputs: whether to infer which inputs decide the regime, and shape the curves.
        kernel: "se", "se_isotropic", "matern52", "matern32", "linear", or a GPyTorch kernel with
            a prior on each free parameter. "auto" is "se", unless a quick fit of one GP clearly
            prefers a Matern kernel.
        tiles: whether the experts work on tiles of nearby rows, at a cost linear in the rows.
            "auto" does so for a large table, and a number sets the most rows in a tile.
        priors: an `emgp.Priors`, to replace any of the defaults.
        input_types: kinds by name or position, where the inferred ones will not do: "continuous",
            "categorical", "ordered", "count", "date", "binomial:30", or a list of ordered levels.
        levels: an ordinal output's values from low to high. By default, every whole number from
            the least y to the greatest, or the categories of an ordered categorical.
        link: "probit" (the default) or "logit" for an ordinal output. For a count, "probit" rounds
            a Gaussian latent, and "log" is Poisson.
        random_state: the seed. The global generators are neither read nor changed.
        verbose: whether to show a progress bar.

    Attributes:
        labels_: each training row's regime in the VI estimate. Regime 0 is the largest.
        x_labels_: each training row's x-cluster within its regime.
        input_relevance_: a data frame with each input's posterior probability of deciding the
            regime (`gate`), and of shaping the curves (`curve`).
        kernel_: the name of the experts' kernel.
        columns_: how each input was read. `target_name_` names y.
        trace_: label-free quantities by name, each (chains, `n_sweeps_`), of which the first
            `burn_in_` sweeps are burn-in.
        acceptance_: each move's acceptance rate after burn-in.
    """

    def __init__(
        self,
        output: str = "continuous",
        *,
        n_sweeps: int | str | None = None,
        burn_in: int | None = None,
        max_seconds: float | None = None,
        n_chains: int | None = None,
        n_jobs: int | None = None,
        n_draws: int = 200,
        partition: str = "edp",
        select_inputs: bool = True,
        kernel: Any = "auto",
        tiles: bool | int | str = "auto",
        priors: Priors | None = None,
        input_types: Any = None,
        levels: Any = None,
        link: str | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.output, self.levels, self.link = output, levels, link
        self.n_sweeps, self.burn_in, self.n_draws = n_sweeps, burn_in, n_draws
        self.n_chains, self.n_jobs, self.max_seconds = n_chains, n_jobs, max_seconds
        self.partition, self.select_inputs = partition, select_inputs
        self.kernel, self.tiles = kernel, tiles
        self.priors, self.input_types = priors, input_types
        self.random_state, self.verbose = random_state, verbose

    def _output_kind(self) -> str:
        return choose("a regressor's output", self.output, ("continuous", "ordinal", "count"))

    def predict_distribution(self, X: Any) -> Distribution:
        """The distribution of y at each row. A NaN or None in X is marginalised out."""
        return self._fitted.predictor.distribution(self._encoded(X))

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean (rows,), or the median for an ordinal output whose levels are not numbers.

        With `return_std`, a pair: that, and the standard deviation of a new y, noise included.
        """
        distribution = self.predict_distribution(X)
        std = distribution.std if return_std else None
        named = self._fitted.plan.target.labels is not None
        centre = distribution.median if named else distribution.mean
        return (centre, std) if return_std else centre

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the mean. Levels that are not numbers count as their positions."""
        distribution = self.predict_distribution(X)
        return float(
            r2_score(distribution._numbered(y), distribution.mean, sample_weight=sample_weight)
        )

    def _row_scores(self, method: str, X: Any, y: Any, y_upper: Any, exposure: Any) -> Any:
        """A `Distribution`'s `log_prob` or `crps` (rows,), at held-out rows."""
        return getattr(self.predict_distribution(X), method)(column_or_1d(y), y_upper)
