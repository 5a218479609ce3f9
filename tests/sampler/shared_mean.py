"""The shared mean for the joint simulation: its prior, its functions and its statistics.

All is written from the formulas, apart from `emgp.model.basis` and `SharedMean`.
"""

from dataclasses import replace

import numpy as np

from emgp.model.basis import (
    BY_LEVEL,
    COMBINATION,
    CONSTANT,
    CURVE,
    KINDS,
    LEVELS,
    LINE,
    PRODUCT,
    SEASON,
    STEP,
    SURFACE,
)
from emgp.model.shared_mean import MeanBlock, MeanPrior, Partner
from emgp.outputs import Warp


def with_mean(spec, steps=2, places=30):
    """Every kind of block that the inputs allow. The first input must be a number.

    Two lines share their kind's chances, and one of them reads a further feature. One of the
    curve's shapes leaves a function out.
    """
    one, further = np.ones((1, 1)), len(spec.inputs)
    shapes = np.array([[0.9, 0.1, 0.0], [0.2, 0.4, 0.4]])
    blocks = [
        MeanBlock(LINE, 0, 0, 0.1, 1.0, one),
        MeanBlock(CURVE, 0, 0, -1.5, 0.4, shapes, (0.5, 0.2)),
        MeanBlock(LINE, 0, further, -0.2, 0.7, one),
        MeanBlock(SEASON, 0, further, 0.3, 0.8, np.full((1, 2), 0.5)),
    ]
    counts = [column.unordered_levels for column in spec.inputs]
    blocks += [
        MeanBlock(LEVELS, d, d, 0.0, 1.0, np.ones((1, n))) for d, n in enumerate(counts) if n
    ]
    numeric = np.flatnonzero(np.array(counts) == 0)
    last = len(counts) - 1
    kind, rate, count = (BY_LEVEL, 1.0, counts[last]) if counts[last] else (SURFACE, 0.3, 2)
    partner = Partner(last, last, 0.0 if counts[last] else -1.2, rate, count)
    alone = np.eye(2 * count)[:2].sum(0)
    shapes = np.array([np.full(2 * count, 0.25), alone / 2])
    blocks.append(MeanBlock(kind, 0, 0, -1.0, 0.3, shapes, partner=partner))
    where = np.sort(np.resize(numeric, places)), np.resize(np.linspace(-1.4, 0.9, 15), places)
    weights = np.array([1.1, 0.4, 0.6]) + np.outer(np.array(KINDS), [-0.1, 0.1, 0.0])
    prior = MeanPrior(tuple(blocks), np.array([0.4, 1.3]), weights, steps, *where)
    return replace(spec, mean=prior, extra_features=((0, Warp.affine(0.2, 1.5)),))


def with_fixed_effects(spec):
    """For a specification `with_mean`. A line, any levels, and each further kind are never off."""
    first, *others = spec.mean.blocks
    others = [replace(b, least_scale=0.6) if b.kind == LEVELS else b for b in others]
    one, last = np.ones((1, 1)), len(spec.inputs) - 1
    count = spec.inputs[last].unordered_levels or 1
    partner, terms = Partner(last, last, 0.0, 1.0, count), np.array([[0, -1, 0.5], [last, 1, -0.8]])
    added = (
        MeanBlock(CONSTANT, 0, 0, 0.0, 1.0, one, least_scale=0.7),
        MeanBlock(COMBINATION, 0, 0, 0.2, 1.0, one, least_scale=0.5, terms=terms),
        MeanBlock(PRODUCT, 0, 0, 0.1, 0.9, np.ones((1, count)), partner=partner, least_scale=0.4),
    )
    blocks = replace(first, least_scale=0.8), *others, *added
    return replace(spec, mean=replace(spec.mean, blocks=blocks))


def functions(kind, t, count):
    """(rows, count), at the block's own variable `t` (rows,)."""
    t, k = t[:, None], np.arange(count)
    if kind == CURVE:
        return np.sqrt(2) * np.cos(np.pi * (k + 1) * t.clip(0, 1))
    if kind == SEASON:
        angles = 2 * np.pi * (k // 2 + 1) * t
        return np.sqrt(2) * np.where(k % 2, np.sin(angles), np.cos(angles))
    return {LINE: t, LEVELS: 1.0 * (t == k), STEP: (t > 0) - 0.5, CONSTANT: t**0}[kind]


def _kinds(prior):
    return np.array([block.kind for block in prior.blocks] + [STEP] * prior.steps)


def _shapes(prior):
    return [block.shapes for block in prior.blocks] + [np.ones((1, 1))] * prior.steps


def _least(prior):
    return np.array([block.least_scale for block in prior.blocks] + [0.0] * prior.steps)


def design_of(prior, options, places, features):
    """(rows, functions), of the blocks that are on."""
    steps = [
        MeanBlock(STEP, d, d, at, 1.0, np.ones((1, 1)))
        for d, at in zip(prior.step_inputs[places], prior.thresholds[places], strict=True)
    ]
    pairs = zip([*prior.blocks, *steps], options + _least(prior), strict=True)
    return np.hstack([features[:, :0], *(of_block(b, features) for b, option in pairs if option)])


def of_block(block, features):
    t, count = (features[:, block.column] - block.offset) * block.rate, block.shapes.shape[1]
    if block.kind == COMBINATION:
        parts = [(features[:, int(d)], level, weight) for d, level, weight in block.terms]
        return sum(w * (v if k < 0 else v == k) for v, k, w in parts)[:, None] - block.offset
    if (partner := block.partner) is None:
        return functions(block.kind, t, count)
    u = (features[:, partner.column] - partner.offset) * partner.rate
    if block.kind == PRODUCT:
        return t[:, None] * functions(LEVELS if count > 1 else LINE, u, count)
    second = functions(LEVELS if block.kind == BY_LEVEL else CURVE, u, partner.count)
    first = functions(CURVE, t, count // partner.count)
    return (second[:, :, None] * first[:, None]).reshape(len(t), count)


def sd_of(prior, options):
    """(functions,), of the blocks that are on."""
    shape, level = np.divmod((options - 1).clip(min=0), len(prior.scales))
    shapes, scales = _shapes(prior), np.hypot((options > 0) * prior.scales[level], _least(prior))
    parts = [scales[i] * shapes[i][shape[i]] ** 0.5 for i in np.flatnonzero(scales)]
    return np.concatenate([np.empty(0), *parts])


def draw_means(rng, spec, count):
    """For each draw, the fields of a `Draw` that hold the mean."""
    prior, kinds = spec.mean, _kinds(spec.mean)
    if not len(kinds):
        return [{}] * count
    by_kind = np.broadcast_to(prior.weights, (len(KINDS), 1 + len(prior.scales)))
    chances = np.stack([rng.dirichlet(own, count) for own in by_kind], axis=1)[:, kinds]
    levels = (chances.cumsum(-1)[..., :-1] < rng.random((count, len(kinds), 1))).sum(-1)
    shapes = rng.integers([len(own) for own in _shapes(prior)], size=levels.shape)
    found = []
    for options in np.where(levels, levels + len(prior.scales) * shapes, 0):
        sd = sd_of(prior, options)[:, None]
        coefficients = sd * rng.standard_normal((len(sd), spec.output.latents))
        places = rng.integers(len(prior.thresholds), size=prior.steps)
        found.append(
            {"mean_options": options, "mean_places": places, "coefficients": coefficients.ravel()}
        )
    return found


def mean_values(spec, means, features):
    """(draws, rows, latents), for `means` as `draw_means` gives them."""
    values = np.zeros((*features.shape[:2], spec.output.latents))
    for i, mean in enumerate(means if len(_kinds(spec.mean)) else []):
        design = design_of(spec.mean, mean["mean_options"], mean["mean_places"], features[i])
        values[i] = design @ mean["coefficients"].reshape(-1, spec.output.latents)
    return values


def mean_statistics(spec, draws, values, z):
    prior, kinds = spec.mean, _kinds(spec.mean)
    if not len(kinds):
        return {}
    options = np.array([draw.mean_options for draw in draws])
    places = np.array([draw.mean_places for draw in draws]) / len(prior.thresholds) - 0.5
    on, (shapes, levels) = options > 0, np.divmod(options - 1, len(prior.scales))
    levels = np.where(on, levels + 1, 0)
    scores = []
    for draw in draws:
        sd = np.repeat(sd_of(prior, draw.mean_options), spec.output.latents)
        assert not draw.coefficients[sd == 0].any()
        scores.append(draw.coefficients[sd > 0] / sd[sd > 0])
    peers, stepping = kinds[:, None] == kinds, on[:, len(prior.blocks) :]
    return {
        **{f"block {i}": own for i, own in enumerate(on.T)},
        "blocks": on.sum(1),
        "scales": (on * (levels - 1.5)).sum(1),
        "shapes": (on * shapes).sum(1),
        "peers agree": (peers & (levels[:, :, None] == levels[:, None])).sum((1, 2)),
        "places": places.sum(1),
        "places squared": (places**2).sum(1),
        "places that are on": (stepping * places).sum(1),
        "coefficients": np.array([own.sum() for own in scores]),
        "coefficients squared": np.array([(own**2 - 1).sum() for own in scores]),
        "mean": np.arcsinh(values).sum((1, 2)),
        "mean size": np.log1p(values**2).sum((1, 2)),
        "mean by z": np.log1p((z - values) ** 2).sum((1, 2)),
    }
