"""Gibbs updates of each row's y-cluster, x-cluster and latent, together.

New y-clusters are offered by auxiliary experts, which are kept from row to row until one is used
(Favaro and Teh, 2013). Each expert proposes its own latent for the row, and is weighed by the
output's importance weight, so that the current latent does not pin the row to its expert.
"""

import math

import numpy as np

from emgp._native import Floats, Ints, call, choose, compiled, log_sum_exp, pointer
from emgp.experts import incremental
from emgp.experts.incremental import Block, Packed
from emgp.experts.kernels import Kernel
from emgp.inputs.columns import Columns
from emgp.sampler.nest import Seating, group_of, leave, open_nest, settle, weigh
from emgp.sampler.state import Expert, State

AUXILIARIES = 3


def local_updates(state: State, rng: np.random.Generator) -> float:
    """Returns the share of rows that changed their y-cluster."""
    model, rows, existing = state.model, len(state.x), len(state.experts)
    fresh = model.family.draw(state.hyperprior, rng, rows + AUXILIARIES)
    concentrations = np.r_[state.x_concentrations, model.draw_x_concentrations(rng, len(fresh))]
    seating = state.seating()._replace(concentrations=concentrations)
    slots, x_label, state.leave_one_out = _update_rows(
        model.family.kernel,
        state.packed(),
        fresh,
        state.concentration,
        state.gate,
        seating,
        state.x,
        state.features,
        model.spec.output.address,
        model.observed,
        state.z,
        model.spec.output.hidden,
        rng,
    )
    model.family.check()
    moved = float(np.mean(slots != state.y_label))
    experts = []
    for slot in np.flatnonzero(np.bincount(slots)):
        members = np.flatnonzero(slots == slot)
        if slot < existing:
            experts.append(state.experts[slot].holding(members))
        else:
            experts.append(Expert(fresh[slot - existing].copy(), concentrations[slot], members))
    state.rearrange(experts, x_label)
    return moved


@compiled
def _propose(
    output: int,
    observed: Floats,
    mean: Floats,
    variance: float,
    z: Floats,
    keep: bool,
    uniforms: Floats,
    rng: np.random.Generator,
) -> float:
    """`Output.propose`, by its address."""
    if not keep:
        for i in range(len(uniforms)):
            uniforms[i] = rng.random()
    known = pointer(observed, 0), pointer(mean, 0), variance
    log_weight = call(output, (*known, pointer(uniforms, 0), pointer(z, 0), np.int64(keep)))
    return -math.inf if math.isnan(log_weight) else log_weight


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def _update_rows(
    kernel: Kernel,
    packed: Packed,
    fresh: Floats,
    concentration: float,
    inputs: Columns,
    seating: Seating,
    x: Floats,
    features: Floats,
    output: int,
    observed: Floats,
    z: Floats,
    hidden: bool,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, float]:
    """Experts sit in slots: the existing ones, then those of `fresh` as they are called on.

    Returns each row's slot and x-cluster, and the mean log p(y | x, the other rows).
    """
    nest, slots = open_nest(inputs, x, seating), seating.groups.copy()
    blocks: list[Block] = incremental.open_blocks(kernel, packed)
    existing, most = len(blocks), len(seating.concentrations)
    auxiliary = np.arange(existing, existing + AUXILIARIES)
    for slot in range(existing, existing + AUXILIARIES):
        blocks.append(incremental.new_block(kernel, fresh[slot - existing], 2))
    log_mass, log_y, variances = np.empty(most), np.zeros(most), np.empty(most)
    means, latents = np.empty((most, z.shape[1])), np.empty((most, z.shape[1]))
    weights, scratch = np.empty(len(x) + most + 2), np.empty((2, len(x) + 1))
    uniforms, trial, score = np.empty(z.shape[1] + 1), np.empty(z.shape[1]), 0.0
    for row in range(len(x)):
        own = slots[row]
        position = incremental.position_of(blocks[own], row)
        leave(nest, x, row)
        if nest.totals[own] == 0:
            auxiliary[int(rng.random() * AUXILIARIES)] = own
        for j in range(len(blocks)):
            log_mass[j] = math.log(nest.totals[j])
        for i in range(AUXILIARIES):
            log_mass[auxiliary[i]] = math.log(concentration / AUXILIARIES)

        _copy(z[row], latents[own])
        for j in range(len(blocks)):
            if log_mass[j] == -math.inf:
                continue
            if j == own:
                variances[j] = incremental.leave_one_out(blocks[j], position, z[row], means[j])
            else:
                variances[j] = incremental.predict(
                    kernel, blocks[j], features, row, means[j], scratch
                )
            log_y[j] = _propose(
                output, observed[row], means[j], variances[j], latents[j], j == own, uniforms, rng
            )

        count = weigh(nest, x, row, log_mass[: len(blocks)], weights)
        score -= log_sum_exp(weights, count)
        for option in range(count):
            weights[option] += log_y[group_of(nest, option)]
        log_total = log_sum_exp(weights, count)
        score += log_total
        option = choose(weights, count, log_total, rng.random())
        j = slots[row] = group_of(nest, option)
        if nest.totals[j] == 0:
            for i in range(AUXILIARIES):
                if auxiliary[i] == j:
                    auxiliary[i] = len(blocks)
            blocks.append(incremental.new_block(kernel, fresh[len(blocks) - existing], 2))
        settle(nest, x, row, option)

        if hidden:  # an independence step, since a row that stays has kept its latent
            log_weight = _propose(
                output, observed[row], means[j], variances[j], trial, False, uniforms, rng
            )
            if math.log(rng.random()) < log_weight - log_y[j]:
                _copy(trial, latents[j])
        if j != own:
            incremental.remove(blocks[own], position, scratch)
            blocks[j] = incremental.insert(kernel, blocks[j], features, row, latents[j], scratch)
        elif hidden:
            incremental.shift_latent(blocks[j], position, z[row], latents[j], scratch)
        _copy(latents[j], z[row])
    return slots, nest.labels, score / len(x)
