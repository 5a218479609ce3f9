"""The predictive distribution of y at many rows."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgp._native import Floats, Ints
from emgp.errors import InputError
from emgp.numerics.mixture import Mixture
from emgp.outputs import Continuous, OrdinalProbit, RoundedCount, Warp
from emgp.outputs.base import OrderedOutput
from emgp.posterior import plot

Blocks = Callable[[], Iterable[tuple[Ints, Mixture]]]

# Mixtures are kept between calls while they have at most this many components in all.
_KEPT_COMPONENTS = 6_000_000
# With more rows than this, every question builds the mixtures anew. So the usual three questions,
# the mean, the median and the 95% interval, are answered together when any of them is asked.
_MANY_ROWS = 10_000


class Distribution:
    """One distribution of y for each row, in the user's units.

    Arguments broadcast against (rows,): a scalar gives (rows,), and (m, 1) gives (m, rows).
    The work is done a block of rows at a time, when a result is asked for.

    For an ordinal output with text levels, values of y are given and returned as those labels,
    but `mean`, `std`, `hpd` and the result of `crps` speak in their positions 0, 1, ...
    """

    def __init__(
        self,
        output: OrderedOutput,
        rows: int,
        blocks: Blocks,
        labels: Sequence[Any] | None = None,
        *,
        follow_up: float | None = None,
    ) -> None:
        self._follow_up = follow_up
        self._output, self._rows, self._source, self._labels = output, rows, blocks, labels
        self._kept: list[tuple[Ints, Mixture]] | None = None

    def __len__(self) -> int:
        return self._rows

    def __getitem__(self, rows: Any) -> "Distribution":
        """The rows at a position, a slice, several positions or a mask, as a `Distribution`."""
        chosen = chosen_rows(self._rows, rows)
        part = copy.copy(self)
        for name in ("mean", "median", "std", "_usual"):
            vars(part).pop(name, None)
        part._rows, part._kept = len(chosen), None
        take = getattr(self._source, "take", None)  # a source may be able to skip the other rows
        part._source = take(chosen) if take and self._kept is None else _Chosen(self, chosen)
        return part

    def __repr__(self) -> str:
        return f"<Distribution of a {self._output.tag} at {self._rows} rows>"

    @property
    def discrete(self) -> bool:
        return self._output.discrete

    @property
    def levels(self) -> np.ndarray | None:
        """The values that an ordinal output can take. None for other outputs."""
        if not isinstance(self._output, OrdinalProbit):
            return None
        return self._named(self._output.levels)

    def log_prob(self, y: ArrayLike, y_upper: ArrayLike | None = None) -> Floats:
        """The log density at y, or the log mass at a bound or for a discrete output.

        Where `y_upper` is above y, it is the log of the chance of lying from one to the other.
        """
        if y_upper is None:
            return self._evaluate(self._output.log_prob, self._numbered(y))
        return self._evaluate(self._output.log_likelihood, *self._ends(y, y_upper))

    def crps(self, y: ArrayLike, y_upper: ArrayLike | None = None) -> Floats:
        """The continuous ranked probability score, in y's units. Lower is better.

        It is the integral over t of (F(t) - [y <= t])^2, to about four digits. The stretch from y
        to `y_upper`, in which a censored value is unknown, is left out.
        """
        return self._evaluate(self._output.crps, *self._ends(y, y if y_upper is None else y_upper))

    def sf(self, y: ArrayLike) -> Floats:
        """P(Y > y), the survival function. Unlike 1 - cdf, it is accurate in the far tail."""
        return self._evaluate(self._output.sf, self._numbered(y))

    def cdf(self, y: ArrayLike) -> Floats:
        """P(Y <= y)."""
        return self._evaluate(self._output.cdf, self._numbered(y))

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """The smallest y whose CDF is at least q."""
        q = np.asarray(q, dtype=float)
        if not np.all((q >= 0) & (q <= 1)):
            raise InputError("A quantile must lie from 0 to 1: write 0.9 for the 90th percentile.")
        return self._named(self._evaluate(self._output.quantile, q))

    @cached_property
    def mean(self) -> Floats:
        if self._rows > _MANY_ROWS:
            return self._usual["mean"]
        result = np.empty(self._rows)
        for rows, latent in self._blocks():
            result[rows] = self._output.mean(latent)
        return result

    @cached_property
    def std(self) -> Floats:
        table = np.empty((2, self._rows))
        for rows, latent in self._blocks():
            table[:, rows] = self._output.mean(latent), self._output.std(latent)
        vars(self).setdefault("mean", table[0])  # which saves a second pass over many rows
        return table[1]

    @cached_property
    def median(self) -> np.ndarray:
        return self._usual["median"] if self._rows > _MANY_ROWS else self.quantile(0.5)

    def interval(self, level: float = 0.95) -> np.ndarray:
        """The equal-tailed interval, as (2, rows): `lower, upper = dist.interval(0.95)`."""
        if self._rows > _MANY_ROWS and level == 0.95:
            return np.array([self._usual["lower"], self._usual["upper"]])
        return self.quantile(_tails(level))

    @cached_property
    def _usual(self) -> dict[str, np.ndarray]:
        return self.summary(0.95)

    def summary(self, level: float = 0.95) -> dict[str, np.ndarray]:
        """`mean`, `median`, `lower` and `upper`, each (rows,), in a single pass over the rows."""
        q = np.vstack([[0.5], _tails(level)])
        table = np.empty((4, self._rows))
        for rows, latent in self._blocks():
            table[0, rows] = self._output.mean(latent)
            table[1:, rows] = self._output.quantile(latent, np.repeat(q, len(rows), axis=1))
        median, lower, upper = self._named(table[1:])
        return {"mean": table[0], "median": median, "lower": lower, "upper": upper}

    def hpd(self, level: float = 0.95) -> list[Floats]:
        """Each row's highest-density region: an array (intervals, 2) of lower and upper ends."""
        _tails(level)
        regions: dict[int, Floats] = {}
        for rows, latent in self._blocks():
            regions.update(zip(rows, self._output.hpd(latent, level), strict=True))
        return [regions[row] for row in range(self._rows)]

    def sample(self, n: int = 1, random_state: Any = None) -> np.ndarray:
        """Draws (n, rows), independent between rows, and fresh at each call unless seeded."""
        rng = np.random.default_rng(random_state)
        result = np.empty((n, self._rows))
        for rows, latent in self._blocks():
            shape = (n, len(rows))
            latents = self._output.latents
            z = latent.locate(rng.random(shape), rng.standard_normal((*shape, latents)))
            z = z[..., 0] if latents == 1 else z
            result[:, rows] = self._output.emit_over(z, rng, latent.trials)
        return self._named(result)

    def plot(self, x: ArrayLike | None = None, *, ax: Any = None) -> Any:
        """Draw the first eight rows' densities or masses. Returns the Matplotlib axes.

        With a value `x` for each row, draw all rows' medians and 50% and 95% intervals against it.
        A right-censored y is drawn as far as its follow-up.
        """
        return plot.draw(self, x, ax)

    def _centre(self) -> np.ndarray:
        """What an estimator's `predict` gives."""
        return self.mean if self._labels is None else self.median

    def _blocks(self) -> Iterator[tuple[Ints, Mixture]]:
        if self._kept is not None:
            yield from self._kept
            return
        kept, components = [], 0
        for block in self._source():
            components += block[1].sd.size
            kept.append(block)
            if components > _KEPT_COMPONENTS:
                kept.clear()
            yield block
        if components <= _KEPT_COMPONENTS:
            self._kept = kept

    def _evaluate(self, function: Callable[..., Floats], *values: Floats) -> Floats:
        shape = self._shape(*values)
        if not self._rows:
            return np.empty(shape)
        tables = np.array([np.broadcast_to(part, shape).reshape(-1, self._rows) for part in values])
        result = np.empty(tables.shape[1:])
        for rows, latent in self._blocks() if result.size else ():
            missing = np.isnan(tables[..., rows]).any(0)
            found = function(latent, *np.where(missing, 0.0, tables[..., rows]))
            result[:, rows] = np.where(missing, np.nan, found)
        return result.reshape(shape)

    def _shape(self, *values: Floats) -> tuple[int, ...]:
        shapes = [part.shape for part in values]
        try:
            return np.broadcast_shapes(*shapes, (self._rows,))
        except ValueError:
            raise InputError(
                f"Values of shape {' and '.join(map(str, dict.fromkeys(shapes)))} do not broadcast "
                f"against {self._rows} rows. "
                "Pass one value for each row, or shape (m, 1) for m values at every row."
            ) from None

    def _ends(self, y: ArrayLike, y_upper: ArrayLike) -> tuple[Floats, Floats]:
        lower, upper = self._numbered(y), self._numbered(y_upper)
        shape = self._shape(lower, upper)
        if (wrong := np.argwhere(np.broadcast_to(upper < lower, shape))).size:
            raise InputError(
                f"y_upper is below y in row {wrong[0, -1]}. Make it equal to y for an exact value."
            )
        return lower, upper

    def _numbered(self, y: ArrayLike) -> Floats:
        if self._labels is None:
            return np.asarray(y, dtype=float)
        positions = {label: position for position, label in enumerate(self._labels)}
        number = ({-np.inf: -np.inf, np.inf: np.inf} | positions).__getitem__
        try:
            return np.vectorize(number, otypes=[float])(np.asarray(y, dtype=object))
        except KeyError as error:
            raise InputError(f"{error} is not a level. Use one of {list(positions)}.") from None

    def _named(self, y: Floats) -> np.ndarray:
        return y if self._labels is None else np.array(self._labels, dtype=object)[y.astype(int)]


@dataclass(frozen=True, eq=False)
class _Chosen:
    """The blocks of some `rows` of a distribution, which may repeat and be in any order."""

    whole: Distribution
    rows: Ints

    def __call__(self) -> Iterator[tuple[Ints, Mixture]]:
        for rows, latent in self.whole._blocks():
            place = np.full(len(self.whole), -1)
            place[rows] = np.arange(len(rows))
            if (found := np.flatnonzero(place[self.rows] >= 0)).size:
                yield found, latent.take(place[self.rows[found]])


def chosen_rows(count: int, rows: Any) -> Ints:
    """The positions among `count` rows of a position, a slice, several positions or a mask."""
    index = rows if isinstance(rows, slice | tuple) else np.asarray(rows)
    if isinstance(index, np.ndarray) and not index.size:
        index = index.astype(int)
    chosen = np.atleast_1d(np.arange(count)[index])
    if chosen.ndim > 1:
        raise IndexError("A distribution has one axis, its rows.")
    return chosen


def _tails(level: float) -> Floats:
    if not 0 < level < 1:
        raise InputError(f"The level must lie between 0 and 1, such as 0.95, not {level}.")
    return np.array([[1 - level], [1 + level]]) / 2


def normal_distribution(
    mean: ArrayLike, sd: ArrayLike, levels: ArrayLike | None = None, count: bool = False
) -> Distribution:
    """A normal for each row, rounded to the nearest of `levels`, or the nearest count, if asked."""
    mean, sd = (np.array(part, dtype=float) for part in np.broadcast_arrays(mean, sd))
    output: OrderedOutput = Continuous()
    if levels is not None:
        values = np.asarray(levels, dtype=float)
        output = OrdinalProbit(values, (values[1:] + values[:-1]) / 2)
    elif count:
        output = RoundedCount(Warp.affine(-0.5))
    latent = Mixture(np.zeros((len(sd), 1)), mean[:, None, None], sd[:, None])
    return Distribution(output, len(sd), lambda: [(np.arange(len(sd)), latent)])
