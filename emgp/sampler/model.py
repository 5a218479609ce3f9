"""What a chain holds fixed: the model's specification and the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emgp._native import Floats, Ints
from emgp._registry import Stored
from emgp.experts.custom import AutogradFamily
from emgp.experts.family import ClosedFormFamily, Family
from emgp.experts.priors import Gamma, HyperPrior, LogNormal, Normal
from emgp.inputs import InputModel
from emgp.inputs.columns import compile_columns
from emgp.inputs.links import Links
from emgp.outputs import MultinomialProbit, OrdinalProbit, Output, Warp
from emgp.sampler.tiling import Tiling, by_tile

CUSTOM_KERNEL = "custom"
_GUESS_ERROR = 0.25  # in sds of the input


@dataclass(frozen=True, eq=False)
class Sharing(Stored, tag="sharing"):
    """Priors on the centres of the experts' priors, which the experts thereby learn together.

    The centre of entry `entries[i]` of theta is N(`mean[i]`, `sd[i]`^2). Where `switched[i]` is
    set, the entry is an input's log length-scale or log run, and its centre may come from `off`
    instead. The last `runs` entries are the runs. Past `dormant`, an entry has no effect at all.
    """

    entries: np.ndarray
    mean: Floats
    sd: Floats
    switched: np.ndarray
    off: Normal
    runs: int = 0
    dormant: float = math.inf
    curve_odds: float = 1.0
    trend_odds: float = 1.0

    @cached_property
    def is_run(self) -> np.ndarray:
        return np.arange(len(self.entries)) >= len(self.entries) - self.runs

    @cached_property
    def is_lengthscale(self) -> np.ndarray:
        return self.switched & ~self.is_run


@dataclass(frozen=True, eq=False)
class Specification(Stored, tag="specification"):
    """A whole model, in a form that can be stored.

    `feature_maps` take each input from the scale of its input model to that of the kernel.
    `hyperpriors` has an entry for each entry of theta, less a custom kernel's own parameters.
    Without an `x_concentration` each y-cluster has one x-cluster, which is the Dirichlet process.
    The `sloped` inputs enter each expert's trend, and its noise may vary along `direction` (D,).
    `tamed` asks for the predictive of `tails.py`.
    `additive` has a curve for each feature, and their sum is a further feature, the last.
    With `linking`, an input may leave the gate as a regression on another.
    """

    inputs: tuple[InputModel, ...]
    feature_maps: tuple[Warp, ...]
    output: Output
    kernel: str
    hyperpriors: tuple[Normal | LogNormal | Gamma, ...]
    y_concentration: Gamma
    x_concentration: Gamma | None
    noise_floor: float = 0.0
    select_gate: bool = False
    sharing: Sharing | None = None
    sloped: tuple[int, ...] = ()
    direction: tuple[float, ...] = ()
    additive: tuple[Warp, ...] = ()
    tamed: bool = False
    linking: bool = False
    tiling: Tiling | None = None


class Model:
    """A specification with inputs `x` (rows, D), NaN where absent, and outputs `y` (rows,)."""

    def __init__(self, spec: Specification, x: Floats, y: Floats, kernel: Any = None) -> None:
        self.spec, self.y, self.custom_kernel = spec, y, kernel
        self.x = np.array(x, dtype=float, order="C")
        self.absent = np.isnan(self.x)
        self.observed = np.ascontiguousarray(spec.output.observe(y), dtype=float)
        self.columns = compile_columns(spec.inputs)
        self.hyperprior = HyperPrior.of(spec.hyperpriors)
        levels = np.array([column.unordered_levels for column in spec.inputs], dtype=np.int64)
        levels = np.r_[levels, 0] if spec.additive else levels
        shared = np.where(levels > 2, levels, 0), spec.output.latents, spec.noise_floor
        dormant = spec.sharing.dormant if spec.sharing else math.inf
        self.family: Family = (
            AutogradFamily(kernel, self.hyperprior, *shared)
            if spec.kernel == CUSTOM_KERNEL
            else ClosedFormFamily(spec.kernel, *shared, spec.sloped, dormant, spec.direction)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses of compiled code hold in one process only, so a copy is built anew."""
        return Model, (self.spec, self.x, self.y, self.custom_kernel)

    @property
    def nested(self) -> bool:
        return self.spec.x_concentration is not None

    @property
    def classifies(self) -> bool:
        output = self.spec.output
        two = isinstance(output, OrdinalProbit) and len(output.levels) == 2
        return two or isinstance(output, MultinomialProbit)

    @property
    def starts_undivided(self) -> bool:
        """One GP can give any chances of classes, so with a trend they begin in one expert."""
        return bool(self.spec.sloped) and self.classifies

    @property
    def gated_by_tiles(self) -> bool:
        return bool(self.spec.tiling and self.spec.tiling.cohesion)

    @cached_property
    def links(self) -> Links:
        return Links(self.spec.inputs, self.x, self.spec.linking)

    @cached_property
    def tile(self) -> Ints:
        """Each row's tile."""
        tiling = self.spec.tiling
        return tiling.labels.astype(np.int64) if tiling else np.zeros(len(self.x), dtype=np.int64)

    @cached_property
    def tiles(self) -> list[Ints]:
        """Each tile's rows."""
        rows, bounds = by_tile(self.tile, np.arange(len(self.x)))
        return np.split(rows, bounds[1:-1])

    @cached_property
    def readings(self) -> tuple[Floats, Floats]:
        """The features at the tiling's guesses, and the precision (D,) of each input's guesses.

        It is 0 for an input that placed no row or has no guesses. A category is right or wrong.
        """
        features, tiling, count = self.features(self.guessed()), self.spec.tiling, self.x.shape[1]
        if tiling is None or tiling.guesses is None:
            return features, np.zeros(count)
        sd = _GUESS_ERROR * features[:, :count].std(0)
        trusted = (tiling.scales > 0) & (sd > 0)  # which a NaN is not
        sd = np.where(self.family.levels[:count] > 0, 0.1, sd)
        return features, np.where(trusted, sd, np.inf) ** -2.0

    @cached_property
    def copies(self) -> list[Ints]:
        """Each set of equal rows in a tile. There are none if y is discrete, as ties are usual."""
        rows = np.flatnonzero(~self.absent.any(1))
        if self.spec.output.discrete or not len(rows):
            return []
        table = np.column_stack([self.x, self.y, self.tile])[rows]
        _, which, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(which.ravel(), kind="stable")
        repeated = rows[order[np.repeat(counts, counts) > 1]]
        return np.split(repeated, np.cumsum(counts[counts > 1]))[:-1]

    @cached_property
    def known_features(self) -> Floats:
        """Those of the training rows, NaN where absent."""
        return self.features(self.x)

    def guessed(self) -> Floats:
        """A copy of `x`, with the tiling's guesses in its gaps."""
        x, tiling = self.x.copy(), self.spec.tiling
        if tiling and tiling.guesses is not None:
            x[self.absent] = tiling.guesses
        return x

    def features(self, x: Floats) -> Floats:
        """What the kernel sees of `x` (rows, D)."""
        pairs = zip(self.spec.feature_maps, x.T, strict=True)
        features = np.ascontiguousarray(np.column_stack([warp(column) for warp, column in pairs]))
        if not self.spec.additive:
            return features
        return np.column_stack([features, sum_of_curves(self.spec.additive, features)])

    def draw_x_concentrations(self, rng: np.random.Generator, count: int) -> Floats:
        prior = self.spec.x_concentration
        return prior.draw(rng, count) if prior else np.zeros(count)


def level_of(output: Output, z: Floats) -> Floats:
    """One number for each row of latents: the first, or for classes, which is the largest."""
    return z.argmax(1) + 0.0 if isinstance(output, MultinomialProbit) else z[:, 0].copy()


def sum_of_curves(curves: Sequence[Warp], features: Floats) -> Floats:
    """(rows,). An absent input adds nothing."""
    pairs = zip(curves, features.T, strict=True)
    parts = (np.nan_to_num(curve(column)) for curve, column in pairs if curve.values.any())
    return sum(parts, np.zeros(len(features)))
