"""Where a chain starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

from emgp._native import Floats, Ints
from emgp.inputs import columns
from emgp.sampler.draw import Draw
from emgp.sampler.model import Model
from emgp.sampler.modes import best_single, switched
from emgp.sampler.moves.sides import allocate
from emgp.sampler.nest import Seating
from emgp.sampler.screening import promising
from emgp.sampler.state import BACKGROUND, GATE, INDEPENDENT, compact
from emgp.sampler.tiling import Outset


class Plan(NamedTuple):
    """A start's y-clusters, and whether it begins with inputs in the gate, and at a mode."""

    clusters: int
    gating: bool
    fitted: bool


PLANS = (Plan(1, True, True), Plan(4, True, False), Plan(1, False, False), Plan(2, False, False))
# A curve through more inputs than one for this many rows finds nothing, and so never sheds them.
_ROWS_FOR_AN_INPUT, _FEWEST_INPUTS = 8, 10


def starting_draw(
    model: Model, rng: np.random.Generator, plan: int = 0, labels: Ints | None = None
) -> Draw:
    """Rows dealt at random, or by `labels`, to experts at the centre of their prior."""
    spec, rows = model.spec, len(model.x)
    if spec.tiling and spec.tiling.outset:
        return draw_at(model, spec.tiling.outset, rng, labels)
    clusters, gating, fitted = PLANS[plan % len(PLANS)]
    labels = compact(rng.integers(clusters, size=rows) if labels is None else labels)
    x, z = _filled(model, rng), spec.output.start(model.y)
    chosen = promising(model.features(x), z, max(rows // _ROWS_FOR_AN_INPUT, _FEWEST_INPUTS))
    setting = switched(model, chosen, np.zeros_like(chosen))
    if fitted and labels.max() == 0 and spec.sharing:
        setting = best_single(model, model.features(x), z, chosen)
    thetas = np.tile(setting.theta, (labels.max() + 1, 1))
    outset = Outset(labels, thetas, setting.centres, setting.active)
    return _draw(model, outset, x, chosen & gating, rng)


def draw_at(
    model: Model, outset: Outset, rng: np.random.Generator, labels: Ints | None = None
) -> Draw:
    """A large table's start, or the user's `labels` with its largest expert in each cluster."""
    if labels is not None:
        largest = outset.thetas[np.bincount(outset.labels).argmax()]
        labels = compact(labels)
        outset = replace(outset, labels=labels, thetas=np.tile(largest, (labels.max() + 1, 1)))
    x, groups = _filled(model, rng), outset.labels.astype(np.int64)
    gating = np.zeros(x.shape[1], dtype=bool)
    if not model.gated_by_tiles:
        gating = promising(model.features(x), np.eye(groups.max() + 1)[groups], 2 * _FEWEST_INPUTS)
    draw = _draw(model, outset, x, gating, rng)
    if not model.nested:
        return draw
    seating = Seating(groups, groups, draw.x_concentrations, 1.0)
    return replace(draw, x_label=_seated(model, x, draw.sides == GATE, seating, rng))


def _draw(
    model: Model, outset: Outset, x: Floats, gating: np.ndarray, rng: np.random.Generator
) -> Draw:
    spec, sides = model.spec, np.full(x.shape[1], GATE)
    if spec.select_gate and not gating.all():
        sides[~gating] = _background_sides(x[:, ~gating])
    return Draw(
        y_label=outset.labels,
        x_label=outset.labels,
        thetas=outset.thetas,
        x_concentrations=np.full(len(outset.thetas), float(model.nested)),
        y_concentration=np.array([spec.y_concentration.shape / spec.y_concentration.rate]),
        latents=spec.output.start(model.y),
        imputed=x[model.absent],
        sides=sides,
        backgrounds=_backgrounds(model, x, sides, rng),
        centres=outset.centres,
        active=outset.active,
    )


def with_groups_released(model: Model, draw: Draw, rng: np.random.Generator) -> Draw | None:
    """The same y-clusters, with correlated inputs in backgrounds and all the others in the gate.

    Correlated inputs hold each other in the gate, since its x-clusters fit them together. None if
    no such input is there.
    """
    if not model.spec.select_gate:
        return None
    x = model.x.copy()
    x[model.absent] = draw.imputed
    sides = _background_sides(x)
    if not np.any((sides >= BACKGROUND) & (draw.sides == GATE)):
        return None
    sides[sides == INDEPENDENT] = GATE
    backgrounds = _backgrounds(model, x, sides, rng)
    return replace(draw, x_label=draw.y_label, sides=sides, backgrounds=backgrounds)


def _backgrounds(model: Model, x: Floats, sides: Ints, rng: np.random.Generator) -> Ints:
    """A first partition for each background: (backgrounds, rows)."""
    rows, together = len(x), np.zeros(len(x), dtype=np.int64)
    seating = Seating(together, together, np.ones(1), 1.0)
    backgrounds = range(BACKGROUND, sides.max() + 1)
    partitions = [_seated(model, x, sides == side, seating, rng) for side in backgrounds]
    return np.array(partitions, dtype=np.int64).reshape(-1, rows)


def _seated(
    model: Model, x: Floats, inputs: np.ndarray, seating: Seating, rng: np.random.Generator
) -> Ints:
    order, uniforms = rng.permutation(len(x)), rng.random(len(x))
    return allocate(model.columns.subset(inputs), x, seating, order, uniforms, True)[1]


def _filled(model: Model, rng: np.random.Generator) -> Floats:
    """Each absent input starts as another row's value, or as a draw from its prior."""
    x, (table, empty) = model.x.copy(), model.columns
    for d in np.flatnonzero(model.absent.any(0)).tolist():
        absent = model.absent[:, d]
        if absent.all():
            x[:, d] = [columns.draw(table, empty[None], 0, d, *rng.random(2)) for _ in absent]
        else:
            x[absent, d] = rng.choice(x[~absent, d], absent.sum())
    return x


def _background_sides(x: Floats) -> Ints:
    """A background for each group of inputs that are correlated beyond chance."""
    rows, inputs = x.shape
    sides = np.full(inputs, INDEPENDENT)
    if inputs > 1:
        centred = x - x.mean(0)
        scaled = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
        distances = np.maximum(1 - np.abs(scaled.T @ scaled), 0)[np.triu_indices(inputs, 1)]
        chance = max(4, 1 + np.sqrt(2 * np.log(len(distances))))  # standard errors
        tree = hierarchy.linkage(distances, "average")
        groups = hierarchy.fcluster(tree, max(1 - chance / np.sqrt(rows), 0), "distance")
        shared = np.bincount(groups)[groups] > 1
        sides[shared] = BACKGROUND + np.unique(groups[shared], return_inverse=True)[1]
    return sides
