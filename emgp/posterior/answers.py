"""The kinds of `Distribution` that answer for an input, or for rows that were left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from emgp._native import Floats, Ints
from emgp.errors import require_whole
from emgp.numerics.mixture import Mixture
from emgp.outputs import OrdinalProbit
from emgp.outputs.observed import Observed
from emgp.posterior.distribution import Distribution
from emgp.posterior.inverse.axis import POINT

_EPOCH, _DAY = pd.Timestamp(0, tz="UTC"), pd.Timedelta(days=1)
_MOST_DAYS = 1e7  # well within what a datetime64 in microseconds can hold


@dataclass(frozen=True, eq=False)
class Ready:
    """Blocks that are already worked out."""

    blocks: Sequence[tuple[Ints, Mixture]]

    def __call__(self) -> Iterator[tuple[Ints, Mixture]]:
        return iter(self.blocks)


class Levels(Distribution):
    """A distribution on a few `levels`. If they have no order, it is that in which they stand."""

    @classmethod
    def of(cls, log_masses: Floats, levels: Sequence[Any], ordered: bool) -> Any:
        """From (rows, levels). Numbers in order keep their values, and other levels are labels."""
        numbers = all(isinstance(v, int | float) and not isinstance(v, bool) for v in levels)
        numbers = numbers and ordered and bool(np.all(np.diff(levels) > 0))
        codes, shape = np.arange(len(levels) + 0.0), log_masses.shape
        output = OrdinalProbit(np.array(levels, dtype=float) if numbers else codes, codes[1:] - 0.5)
        latent = Mixture(
            log_masses, np.tile(codes, (shape[0], 1))[..., None], np.full(shape, POINT)
        )
        blocks = Ready([(np.arange(shape[0]), latent)])
        return cls(output, shape[0], blocks, None if numbers else list(levels))

    @property
    def probabilities(self) -> pd.DataFrame:
        """A row for each row, and a column for each level."""
        levels = self.levels
        assert levels is not None
        return pd.DataFrame(np.exp(self.log_prob(levels[:, None])).T, columns=levels.tolist())

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.probabilities.to_numpy(dtype, copy=True)

    def __repr__(self) -> str:
        return f"<Distribution on levels at {len(self)} rows>\n{self.probabilities.round(3)}"


class Dates(Distribution):
    """Values are given and returned as dates. Densities are per day, `std` and `crps` in days."""

    @property
    def _days(self) -> Distribution:
        return Distribution(self._output, self._rows, self._source)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._named(self._days.mean)

    @cached_property
    def std(self) -> Floats:
        return self._days.std

    def summary(self, level: float = 0.95) -> dict[str, np.ndarray]:
        return {name: self._named(days) for name, days in self._days.summary(level).items()}

    def hpd(self, level: float = 0.95) -> list[np.ndarray]:
        return [self._named(region) for region in self._days.hpd(level)]

    def plot(self, x: ArrayLike | None = None, *, ax: Any = None) -> Any:
        ax = self._days.plot(x, ax=ax)  # Matplotlib too counts days from 1970
        (ax.xaxis if x is None else ax.yaxis).axis_date()
        return ax

    def _numbered(self, y: ArrayLike) -> Floats:
        """A number is taken as days since 1970."""
        values = np.asarray(y)
        if values.dtype.kind in "iuf":
            return values.astype(float)
        moments = pd.to_datetime(values.ravel(), utc=True, format="ISO8601")
        return np.asarray((moments.as_unit("us") - _EPOCH) / _DAY, float).reshape(values.shape)

    def _named(self, y: Floats) -> np.ndarray:
        milliseconds = np.round(y.clip(-_MOST_DAYS, _MOST_DAYS) * 86_400_000)
        return milliseconds.astype("datetime64[ms]").astype("datetime64[us]")


class LeftOut(Distribution):
    """Each training row's predictive without its y, and how that y fares under it."""

    _y: Observed
    _checks: pd.DataFrame

    def judging(self, y: Observed, pareto_k: Floats, unreliable: np.ndarray) -> "LeftOut":
        self._y = y
        self._checks = pd.DataFrame({"pareto_k": pareto_k, "unreliable": unreliable})
        return self

    def __getitem__(self, rows: Any) -> "LeftOut":
        part = super().__getitem__(rows)
        assert isinstance(part, LeftOut)
        chosen = np.atleast_1d(np.arange(len(self))[rows]) if len(part) else np.arange(0)
        part._y, part._checks = Observed(*(v[chosen] for v in self._y)), self._checks.iloc[chosen]
        return part

    @property
    def unreliable(self) -> np.ndarray:
        """(rows,): whether a real refit might give a clearly different answer."""
        return self._checks["unreliable"].to_numpy(copy=True)

    @property
    def pareto_k(self) -> Floats:
        """(rows,): the shape of the importance weights' tail. NaN under 25 draws."""
        return self._checks["pareto_k"].to_numpy(copy=True)

    @property
    def scores(self) -> pd.DataFrame:
        """`log_score`, `p_value`, `pareto_k` and `unreliable`, by position in the training table.

        `p_value` is twice the smaller tail at y, or for a classifier the chance of the row's class.
        """
        lower, upper, _ = self._y
        log_score = self._evaluate(self._output.log_likelihood, lower, upper)
        table = {"log_score": log_score, "p_value": self._p_values(log_score)}
        return self._checks.assign(**table)[[*table, *self._checks]]

    def most_surprising(self, n: int = 10) -> pd.DataFrame:
        """The `scores` of the `n` rows with the least `p_value`, the most surprising first."""
        require_whole("n", n, 0)
        return self.scores.sort_values(["p_value", "log_score"]).head(n)

    def _p_values(self, log_score: Floats) -> Floats:
        below = self._evaluate(self._output.cdf, self._y.upper)
        above = self._evaluate(self._output.sf, np.nextafter(self._y.lower, -np.inf))
        return np.minimum(2 * np.minimum(below, above), 1)


class LeftOutClasses(LeftOut, Levels):
    """A classifier's."""

    def _p_values(self, log_score: Floats) -> Floats:
        return np.exp(log_score)
