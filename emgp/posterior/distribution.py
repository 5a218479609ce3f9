"""The predictive distribution of y at many rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgp._native import Floats, Ints
from emgp.errors import InputError
from emgp.outputs import Continuous, OrdinalProbit, RoundedCount, Warp
from emgp.outputs.base import OrderedOutput
from emgp.outputs.mixture import Mixture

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

    For an ordinal output with text levels, `log_prob`, `cdf`, `quantile`, `median`, `interval`
    and `sample` speak in those labels; `mean` and `hpd` speak in their positions 0, 1, ...
    """

    def __init__(
        self,
        output: OrderedOutput,
        rows: int,
        blocks: Blocks,
        labels: Sequence[Any] | None = None,
        seed: int = 0,
    ) -> None:
        self._output, self._rows, self._source, self._labels = output, rows, blocks, labels
        self._kept: list[tuple[Ints, Mixture]] | None = None
        self._rng = np.random.default_rng(seed)

    def __len__(self) -> int:
        return self._rows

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

    def log_prob(self, y: ArrayLike) -> Floats:
        """The log density at y, or the log mass for a discrete output."""
        return self._evaluate(self._output.log_prob, self._numbered(y))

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
        rng = self._rng if random_state is None else np.random.default_rng(random_state)
        result = np.empty((n, self._rows))
        for rows, latent in self._blocks():
            shape = (n, len(rows))
            z = latent.locate(rng.random(shape), rng.standard_normal((*shape, 1)))
            result[:, rows] = self._output.emit(z[..., 0], rng)
        return self._named(result)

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

    def _evaluate(self, function: Callable[[Mixture, Floats], Floats], values: Floats) -> Floats:
        try:
            shape = np.broadcast_shapes(values.shape, (self._rows,))
        except ValueError:
            raise InputError(
                f"Values of shape {values.shape} do not broadcast against {self._rows} rows. "
                "Pass one value for each row, or shape (m, 1) for m values at every row."
            ) from None
        table = np.broadcast_to(values, shape).reshape(-1, self._rows)
        result = np.empty(table.shape)
        for rows, latent in self._blocks():
            absent = np.isnan(table[:, rows])
            found = function(latent, np.where(absent, 0.0, table[:, rows]))
            result[:, rows] = np.where(absent, np.nan, found)
        return result.reshape(shape)

    def _numbered(self, y: ArrayLike) -> Floats:
        if self._labels is None:
            return np.asarray(y, dtype=float)
        positions = {label: position for position, label in enumerate(self._labels)}
        try:
            return np.vectorize(positions.__getitem__, otypes=[float])(np.asarray(y, dtype=object))
        except KeyError as error:
            raise InputError(f"{error} is not a level. Use one of {list(positions)}.") from None

    def _named(self, y: Floats) -> np.ndarray:
        return y if self._labels is None else np.array(self._labels, dtype=object)[y.astype(int)]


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
