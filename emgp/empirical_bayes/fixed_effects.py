"""Which lines and levels are fixed effects: too wide a priori to be shrunk or selected out.

Selection predicts well, but it halves an effect near the edge of detection, and passes on to a
treatment whatever it takes from the confounders. So each line, and each category's levels, has a
least prior scale. It is wide where the rows far outnumber the square of the coefficients, and falls
smoothly to nothing in a wide table, which then shrinks by the scales that are sampled. Dozens of
unshrunk lines would cost predictions too much, and hide from the kernel which inputs matter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emgp._native import Floats, Ints
from emgp.experts.random_effects import SLOPE
from emgp.model.basis import CONSTANT, PRODUCT
from emgp.model.grouping import Grouping
from emgp.model.shared_mean import MeanBlock, MeanPrior, Partner
from emgp.outputs.observed import Observed

# The widest least scale, over the latent's sd. That of classes is for noise with an sd near 0.3.
_WIDE, _WIDE_FOR_CLASSES = 2.0, 0.5
# With this many rows over the squared number of coefficients, an idle one keeps half of its least
# squares estimate. The odds of what it keeps go as a power of that ratio.
_HALF_KEPT, _POWER = 10.0, 4
_NEGLIGIBLE_ODDS = 0.02  # below which a block may be off, and so costs no time
_UNSHRUNK = 2  # coefficients: shrinking so few gains nothing (Stein, 1956)
_VALUES_OF_A_NUMBER = 10  # at most, in the ranking of inputs by their values
_SLOPE_VARIANCE = 0.1  # about that of one group's own slope, over the latent's
# The constant's sd, over the latent's. The experts' own means give the level of y its range.
_CONSTANT_SCALE = 0.3


def with_fixed_effects(
    prior: MeanPrior, x: Floats, y: Floats, latent_sd: float, row_variance: float, classes: bool
) -> MeanPrior:
    """For encoded inputs `x` (rows, D), and about `row_variance` of error in a row's latent."""
    prior = replace(prior, wide_scale=latent_sd * (_WIDE_FOR_CLASSES if classes else _WIDE))
    own = prior.main_effects
    fixed = dict(zip(own, _fixed(prior, own, x, _informative_rows(y), row_variance), strict=True))
    return replace(prior, blocks=tuple(fixed.get(block, block) for block in prior.blocks))


def with_cross_level_effects(
    prior: MeanPrior, grouping: Grouping, x: Floats, latent_sd: float
) -> MeanPrior:
    """Each random slope's mean is a regression on the inputs that are constant within groups.

    That is a trial's arm by time. Without it, slopes that are correlated with the intercepts would
    pass their arms' difference on to the arm's own effect.
    """
    main = {block.input: block for block in prior.main_effects}
    sloped = [main[v.input] for v in grouping.varying if SLOPE in v.kinds and v.input in main]
    products = [
        _product(line, main[d]) for line in sloped for d in grouping.constant_inputs if d in main
    ]
    fixed = _fixed(prior, products, x, grouping.first.count, _SLOPE_VARIANCE * latent_sd**2)
    return replace(prior, blocks=(*prior.blocks, *(b for b in fixed if b.least_scale)))


def _product(line: MeanBlock, other: MeanBlock) -> MeanBlock:
    partner = Partner(other.input, other.column, other.offset, other.rate, other.shapes.size)
    return replace(line, kind=PRODUCT, shapes=other.shapes, partner=partner)


def _fixed(
    prior: MeanPrior, blocks: list[MeanBlock], x: Floats, rows: int, row_variance: float
) -> Iterator[MeanBlock]:
    """The `blocks`, with the least scales that so many `rows` allow them."""
    for block, count in zip(blocks, rivals(blocks, x).tolist(), strict=True):
        odds = (rows / (_HALF_KEPT * count**2)) ** _POWER if count else np.inf
        scale = min(np.sqrt(odds * row_variance / rows), prior.widest(block))
        yield replace(block, least_scale=float(scale) if odds > _NEGLIGIBLE_ODDS else 0.0)


def rivals(blocks: list[MeanBlock], x: Floats) -> Ints:
    """For each block, the coefficients with which it shares the rows, past the first few.

    They are those of the inputs that have no more values than its own. So a trial's arm has no
    rival among any number of measurements, or in a category of many levels.
    """
    values = np.array([_values(block, x) for block in blocks], dtype=np.int64)
    coefficients = np.array([max(block.shapes.size - 1, 1) for block in blocks], dtype=np.int64)
    return ((values[:, None] >= values) @ coefficients - _UNSHRUNK).clip(min=0)


def with_constant(prior: MeanPrior, latent_sd: float) -> MeanPrior:
    """The level of y is then drawn with the other coefficients, and not by HMC alone."""
    block = MeanBlock(CONSTANT, 0, 0, 0.0, 1.0, np.ones((1, 1)))
    block = replace(block, least_scale=_CONSTANT_SCALE * latent_sd)
    return replace(prior, blocks=(*prior.blocks, block))


def _values(block: MeanBlock, x: Floats) -> int:
    if block.shapes.size > 1:
        return block.shapes.size
    column = x[:, (block.partner or block).input]
    return min(len(np.unique(column[~np.isnan(column)])), _VALUES_OF_A_NUMBER)


def _informative_rows(y: Floats) -> int:
    """Rare events count as twice their number, and so do the rows that are not censored."""
    seen = Observed.of(y)
    commonest = np.unique(np.where(seen.exact, seen.lower, np.inf), return_counts=True)[1].max()
    return int(np.clip(2 * (len(y) - commonest), 1, len(y)))
