"""Where a chain starts."""

from dataclasses import replace

import numpy as np
from scipy.cluster import hierarchy

from emgp._native import Floats, Ints
from emgp.experts.mode import climb
from emgp.inputs import columns
from emgp.sampler.draw import Draw
from emgp.sampler.model import Model, Sharing
from emgp.sampler.moves.sides import allocate
from emgp.sampler.nest import Seating
from emgp.sampler.state import BACKGROUND, GATE, INDEPENDENT, compact

#: Successive short starts: the number of y-clusters, whether the inputs begin in the gate, and
#: whether the expert begins at its mode.
PLANS = ((1, False, False), (4, True, False), (1, True, True), (2, False, False))


def starting_draw(
    model: Model, rng: np.random.Generator, plan: int = 0, labels: Ints | None = None
) -> Draw:
    """Rows dealt at random, or by `labels`, to experts at the centre of their prior."""
    spec, rows, inputs = model.spec, len(model.x), model.x.shape[1]
    clusters, gating, fitted = PLANS[plan % len(PLANS)]
    labels = compact(rng.integers(clusters, size=rows) if labels is None else labels)
    x = _filled(model, rng)
    sides = _background_sides(x) if spec.select_gate and not gating else np.full(inputs, GATE)
    count, theta, centres = (
        labels.max() + 1,
        model.family.centre(model.hyperprior),
        model.hyperprior.a,
    )
    if fitted and count == 1 and spec.sharing and not spec.output.hidden:
        theta, centres = _at_mode(model, spec.sharing, x)
    return Draw(
        y_label=labels,
        x_label=labels,
        thetas=np.tile(theta, (count, 1)),
        x_concentrations=np.full(count, float(model.nested)),
        y_concentration=np.array([spec.y_concentration.shape / spec.y_concentration.rate]),
        latents=spec.output.start(model.y),
        imputed=x[model.absent],
        sides=sides,
        backgrounds=_backgrounds(model, x, sides, rng),
        centres=centres,
        active=np.ones(len(spec.sharing.entries) if spec.sharing else 0, dtype=bool),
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
    partitions = [
        allocate(model.columns.subset(sides == side), x, seating, order, rng.random(rows), True)[1]
        for side in range(BACKGROUND, sides.max() + 1)
        for order in [rng.permutation(rows)]
    ]
    return np.array(partitions, dtype=np.int64).reshape(-1, rows)


def _at_mode(model: Model, sharing: Sharing, x: Floats) -> tuple[Floats, Floats]:
    """The best single expert for all the rows, and the centres that go with it.

    A GP's evidence often has one mode that smooths and another that interpolates. HMC does not
    cross between them, so the search begins both at the usual noise and at far less.
    """
    spread, centres = model.hyperprior.b.copy(), model.hyperprior.a.copy()
    spread[sharing.entries] = np.hypot(spread[sharing.entries], sharing.sd)
    prior, family = replace(model.hyperprior, b=spread), model.family
    usual, quiet = family.centre(prior), family.centre(prior)
    quiet[family.latents] -= 3 * prior.sd[family.latents]
    modes = [climb(family, prior, model.features(x), model.observed, t) for t in (usual, quiet)]
    theta = max(modes, key=lambda mode: mode[0])[1]
    centres[sharing.entries] = theta[sharing.entries]
    return theta, centres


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
        tree = hierarchy.linkage(distances, "average")
        groups = hierarchy.fcluster(tree, max(1 - 4 / np.sqrt(rows), 0), "distance")
        shared = np.bincount(groups)[groups] > 1
        sides[shared] = BACKGROUND + np.unique(groups[shared], return_inverse=True)[1]
    return sides
