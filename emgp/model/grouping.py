"""The groups of a table, and which random effects they have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emgp._native import Floats, Ints
from emgp._registry import Stored
from emgp.experts.random_effects import INTERCEPT, NOISE_REACH, Term

#: A group's log noise variance, less its expert's, is one of these. Their chances are those of a
#: normal density with one of the `NOISE_SPREADS` as its sd, by `Grouping.spread_chances`.
NOISE_OFFSETS = np.linspace(-NOISE_REACH, NOISE_REACH, 33)
NOISE_SPREADS = np.array([0.0, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0])
_SPREAD_WEIGHTS = np.array([5, 5, 5, 5, 5, 4, 3, 2, 1])  # of those that are not zero


def offset_chances(spread: float) -> Floats:
    """Of each of the `NOISE_OFFSETS`."""
    weights = np.exp(-((NOISE_OFFSETS / spread) ** 2) / 2) if spread else NOISE_OFFSETS == 0
    return weights / weights.sum()


@dataclass(frozen=True)
class GroupFactor(Stored, tag="grouping factor"):
    """An `input` whose codes are a `feature`. Training has 0 to `count` - 1, and others are new."""

    input: int
    feature: int
    count: int


@dataclass(frozen=True)
class Varying(Stored, tag="varying input"):
    """An `input` along which groups differ. Its `feature` is the input over its `sd`, centred.

    `kinds` are those of its terms, from `experts/random_effects.py`. `gap` is the feature's usual
    step from one of a group's values to the next.
    """

    input: int
    feature: int
    sd: float
    kinds: tuple[int, ...]
    gap: float = 0.0


@dataclass(frozen=True)
class Grouping(Stored, tag="grouping"):
    """Every factor has random intercepts. All else here concerns the first.

    Attributes:
        noise_feature: where a state writes each row's group's offset to the log noise variance, or
            -1 if the groups share their noise.
        whole_groups: whether all of a group's rows share a regime.
        constant_inputs: those that are constant in every group, and never missing.
        even_noise: the prior chance that the offsets have no spread.
    """

    factors: tuple[GroupFactor, ...]
    varying: tuple[Varying, ...] = ()
    noise_feature: int = -1
    whole_groups: bool = False
    constant_inputs: tuple[int, ...] = ()
    even_noise: float = 0.3

    @property
    def spread_chances(self) -> Floats:
        """Of each of the `NOISE_SPREADS`."""
        others = _SPREAD_WEIGHTS / _SPREAD_WEIGHTS.sum()
        return np.r_[self.even_noise, (1 - self.even_noise) * others]

    @property
    def first(self) -> GroupFactor:
        return self.factors[0]

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        label = self.first.feature
        along = (Term(kind, label, each.feature) for each in self.varying for kind in each.kinds)
        others = (Term(INTERCEPT, factor.feature) for factor in self.factors[1:])
        return Term(INTERCEPT, label), *along, *others


class Members:
    """The rows of each group, given each row's code. The groups are those that have any rows."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes, self.firsts, self.of_row, self.sizes = np.unique(
            codes.astype(np.int64), return_index=True, return_inverse=True, return_counts=True
        )
        self._order = np.argsort(self.of_row, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes

    def __len__(self) -> int:
        return len(self.codes)

    def rows(self, group: int) -> Ints:
        return self._order[self._starts[group] : self._starts[group] + self.sizes[group]]

    def by_size(self) -> list[tuple[Ints, Ints]]:
        """For each size, its groups and their rows (groups, size), so that they work as a batch."""
        batches = ((size, np.flatnonzero(self.sizes == size)) for size in np.unique(self.sizes))
        return [(own, self._order[self._starts[own, None] + np.arange(n)]) for n, own in batches]

    def find(self, codes: Floats) -> Ints:
        """The group that has each of `codes`, or -1."""
        places = np.searchsorted(self.codes, codes).clip(max=len(self) - 1)
        return np.where(self.codes[places] == codes, places, -1)

    def means(self, values: Floats) -> Floats:
        """(groups, any), of `values` (rows, any)."""
        return np.add.reduceat(values[self._order], self._starts) / self.sizes[:, None]

    def commonest(self, labels: Ints) -> Ints:
        """(groups,), of each row's label."""
        counts = np.zeros((len(self), labels.max() + 1), dtype=np.int64)
        np.add.at(counts, (self.of_row, labels), 1)
        return counts.argmax(1)
