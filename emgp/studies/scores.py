"""Scores of predictions on test rows, the same for the mixtures and the baselines.

Each is a mean over the rows. An ordinal target with text levels is measured in their positions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgp._native import Floats
from emgp.errors import InputError
from emgp.posterior.distribution import Distribution
from emgp.studies.datasets import Dataset

__all__ = [
    "L1Grid",
    "class_scores",
    "coverage_and_length",
    "credible_regions",
    "crps",
    "l1",
    "mae",
    "nll",
    "score",
]


def score(
    dataset: Dataset,
    distribution: Distribution | None = None,
    point: ArrayLike | None = None,
    *,
    equal_tailed: bool = False,
    regions: list[Floats] | None = None,
) -> dict[str, float]:
    """Whichever apply of `l1`, `nll`, `crps`, `mae`, `coverage95` and `length95`.

    `mae` is of `point` (rows,) if given, or else of the median. The 95% regions are those of
    highest density, unless `equal_tailed`. Pass them as `regions` if you have them already.
    A censored target has `nll` alone, since the others need y's true value.
    """
    y = dataset.y_test
    if dataset.output == "categorical":
        raise InputError(f"'{dataset.target}' has unordered classes. Score it with class_scores.")
    if dataset.upper_test is not None:
        if distribution is None:
            raise InputError(f"'{dataset.target}' is censored, so only a distribution is scored.")
        return {"nll": nll(distribution, y, dataset.upper_test)}
    if distribution is None:
        if point is None:
            raise InputError("There is nothing to score. Pass a distribution, a point, or both.")
        return {"mae": mae(point, y)}
    result = (
        {} if dataset.truth is None else {"l1": l1(distribution, dataset.truth(dataset.x_test))}
    )
    regions = regions or credible_regions(distribution, equal_tailed=equal_tailed)
    coverage, length = _coverage_and_length(distribution, y, regions)
    return result | {
        "nll": nll(distribution, y),
        "crps": crps(distribution, y),
        "mae": mae(distribution if point is None else point, y),
        "coverage95": coverage,
        "length95": length,
    }


class L1Grid:
    """The L1 distance to a continuous `truth`, from densities at the fixed points `y`.

    Since both densities integrate to 1, the integral of |p - q| is 2 E_q[max(1 - p / q, 0)]. So
    `y` (points, rows) holds evenly spaced quantiles of the truth q, wherever p has its mass. To
    follow a chain, average `density` over its draws and pass that to `error`.
    """

    def __init__(self, truth: Distribution, points: int = 48) -> None:
        if truth.discrete:
            raise InputError("The L1 error compares densities, so the truth must be continuous.")
        self.y: Floats = truth.quantile((np.arange(points)[:, None] + 0.5) / points)
        self._true_density = self.density(truth)

    def density(self, distribution: Distribution) -> Floats:
        """The density (points, rows) at `y`."""
        return np.exp(distribution.log_prob(self.y))

    def error(self, density: Floats) -> float:
        """The distance, from 0 to 2, of a normalised density given at `y`."""
        return float(2 * np.maximum(1 - density / self._true_density, 0).mean())


def l1(distribution: Distribution, truth: Distribution) -> float:
    """The integral over y of |estimated - true density|."""
    grid = L1Grid(truth, points=400)
    return grid.error(grid.density(distribution))


def nll(distribution: Distribution, y: ArrayLike, y_upper: ArrayLike | None = None) -> float:
    """The negative log density of y (rows,), or log mass at a bound or for a discrete target.

    Where `y_upper` is above y, it is of the chance of lying from one to the other.
    """
    ends = [_one_each(end, len(distribution)) for end in (y, y_upper) if end is not None]
    return float(-distribution.log_prob(*ends).mean())


def mae(prediction: Distribution | ArrayLike, y: ArrayLike) -> float:
    """The absolute error of point predictions (rows,), or of a distribution's median."""
    if isinstance(prediction, Distribution):
        point, y = _measured(prediction, prediction.median), _measured(prediction, y)
    else:
        point = np.asarray(prediction, dtype=float).ravel()
    return float(np.abs(point - _one_each(y, len(point))).mean())


def crps(distribution: Distribution, y: ArrayLike) -> float:
    """The integral over t of (F(t) - [y <= t])^2, or its sum over a discrete target's levels."""
    y = _measured(distribution, _one_each(y, len(distribution)))
    levels = distribution.levels
    if levels is None:
        return float(distribution.crps(y).mean())
    step = y <= _measured(distribution, levels)[:, None]
    return float(((distribution.cdf(levels[:, None]) - step) ** 2).sum(0).mean())


def coverage_and_length(
    distribution: Distribution, y: ArrayLike, level: float = 0.95, *, equal_tailed: bool = False
) -> tuple[float, float]:
    """How often y (rows,) lies in its highest-density region, and that region's total length.

    A discrete region is as long as its runs of levels would be with the gaps closed up: 26 to 30
    has length 4, and so has 25 with 27 to 30.
    """
    regions = credible_regions(distribution, level, equal_tailed=equal_tailed)
    return _coverage_and_length(distribution, y, regions)


def credible_regions(
    distribution: Distribution, level: float = 0.95, *, equal_tailed: bool = False
) -> list[Floats]:
    """Each row's highest-density region, or its equal-tailed interval, as (intervals, 2)."""
    if equal_tailed:
        return list(_measured(distribution, distribution.interval(level)).T[:, None, :])
    return distribution.hpd(level)


def _coverage_and_length(
    distribution: Distribution, y: ArrayLike, regions: list[Floats]
) -> tuple[float, float]:
    y = _measured(distribution, _one_each(y, len(distribution)))
    covered = [((r[:, 0] <= v) & (v <= r[:, 1])).any() for r, v in zip(regions, y, strict=True)]
    length = sum((region[:, 1] - region[:, 0]).sum() for region in regions)
    inner_ends = np.concatenate([region[:-1, 1] for region in regions])
    if distribution.levels is not None:
        levels = _measured(distribution, distribution.levels)
        length += np.diff(levels)[np.searchsorted(levels, inner_ends)].sum()
    elif distribution.discrete:
        length += len(inner_ends)
    return float(np.mean(covered)), float(length / len(y))


def class_scores(
    probabilities: ArrayLike, classes: Sequence[Any], y: ArrayLike
) -> dict[str, float]:
    """`nll`, `accuracy` and `brier` (0 to 2) of `probabilities` (rows, classes) for y (rows,).

    A class that is not among `classes` has probability zero.
    """
    table = np.asarray(probabilities, dtype=float)
    if table.ndim != 2 or table.shape[1] != len(classes):
        raise InputError(f"Probabilities must be (rows, {len(classes)}), not {table.shape}.")
    labels = _one_each(np.asarray(y, dtype=object), len(table))
    observed = labels[:, None] == np.asarray(classes, dtype=object)
    own = (table * observed).sum(1)
    with np.errstate(divide="ignore"):
        return {
            "nll": float(-np.log(own).mean()),
            "accuracy": float(observed[np.arange(len(table)), table.argmax(1)].mean()),
            "brier": float(((table**2).sum(1) - 2 * own + 1).mean()),
        }


def _one_each(y: ArrayLike, rows: int) -> np.ndarray:
    values = np.asarray(y)
    if values.shape != (rows,):
        raise InputError(f"Pass one target for each of the {rows} rows, not shape {values.shape}.")
    return values


def _measured(distribution: Distribution, values: ArrayLike) -> Floats:
    """Values as numbers, on the scale of the distribution's `hpd`."""
    levels = distribution.levels
    if levels is None or levels.dtype != object:
        return np.asarray(values, dtype=float)
    positions = {label: position for position, label in enumerate(levels)}
    try:
        return np.vectorize(positions.__getitem__, otypes=[float])(np.asarray(values, dtype=object))
    except KeyError as error:
        raise InputError(f"{error} is not a level. Use one of {list(positions)}.") from None
