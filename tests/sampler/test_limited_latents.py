"""The local updates keep the joint prior when y is bounded, censored or has an exposure."""

from dataclasses import replace

import numpy as np
import pytest

from emgp import outputs
from emgp.sampler.moves.local import local_updates
from tests.outputs.cases import LIMITED
from tests.sampler import joint
from tests.sampler.summaries import summarise

CASES = {
    "tobit": LIMITED["two masses"],
    "fading": LIMITED["fading below, mass above"],
    "hurdles": LIMITED["two hurdles"],
    "poisson rate": outputs.PoissonRate(),
    "bounded count": outputs.RoundedCount(joint.BENT, 0.0, 4.0),
    "ordinal logit": joint.DISCRETE["ordinal logit"],
}


def observed(rng, output, z):
    """(draws, rows, 3). Each row has its own exposure and way of being censored, whatever its z."""
    size = z.shape[:2]
    exposure = np.ones(size)
    if isinstance(output, outputs.PoissonRate):
        exposure = rng.choice([0.0, 0.3, 1.0, 5.0], size)
        y = rng.poisson(exposure * np.exp(z[..., 0]))
    else:
        y = output.emit(z if output.latents > 1 else z[..., 0], rng)
    edges = np.array([-np.inf, 1, 3 if output.discrete else 2.5, np.inf])
    band = np.searchsorted(edges, y, side="right") - 1
    lower, upper = edges[band], edges[band + 1] - output.discrete
    coarse = rng.random(size) < 0.5
    if isinstance(output, outputs.Hurdle):
        coarse &= band == 1
    return np.stack([np.where(coarse, lower, y), np.where(coarse, upper, y), exposure], axis=-1)


def statistics(spec, draws, x, y):
    """Those of a discrete output with as many latents, which include the latents' own."""
    pair = spec.output.latents == 2
    like = replace(spec, output=outputs.MultinomialProbit(2) if pair else outputs.Poisson())
    return summarise(like, draws, x, y[..., 0].clip(0, 1 if pair else 9))


def departures(monkeypatch, output, response, count):
    monkeypatch.setattr(joint, "_response", response)
    monkeypatch.setattr(joint, "summarise", statistics)
    return joint.departures(local_updates, joint.specification(output=output), count, 2)


@pytest.mark.parametrize("name", CASES)
def test_local_updates_keep_the_joint(name, monkeypatch):
    faults, moved = departures(monkeypatch, CASES[name], observed, 1000)
    assert not faults
    assert moved["z"] > 0.6
    assert moved["k_y"] > 0.3


def test_the_check_sees_a_wrong_exposure(monkeypatch):
    def doubled(*given):
        return observed(*given) * [1, 1, 2]

    assert "z" in departures(monkeypatch, outputs.PoissonRate(), doubled, 400)[0]
