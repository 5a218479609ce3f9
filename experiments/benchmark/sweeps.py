"""The cost of a sweep, and of its linear algebra."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import lapack

from emgp.experts import kernels
from emgp.sampler.chain import Chain
from emgp.sampler.moves.concentration import update_concentrations
from emgp.sampler.moves.hmc import HyperparameterMove, Tuning
from emgp.sampler.settings import Settings
from emgp.sampler.state import State

from .plain import plain_local_updates, with_autograd
from .tools import Row, Task, burnt_in, cosines_model, side_by_side, unit


@cache
def _chain(name: str, inputs: int, ordinal: bool = False) -> Chain:
    return burnt_in(cosines_model(name, inputs, ordinal), Settings(5000, 400))


def _sweep(name: str, inputs: int, ordinal: bool = False) -> Task:
    return iter(_chain(name, inputs, ordinal)).__next__


def sweep() -> Iterator[Row]:
    reference, seconds = side_by_side(unit, _sweep("edp", 10))
    yield Row("the unit: GPyTorch's evidence and gradient", f"{1e3 * reference:.2f} ms")
    yield Row(
        "a sweep at N = 200, D = 10, every move on",
        f"{1e3 * seconds:.1f} ms = {seconds / reference:.1f} units",
        "6 units",
    )


def plain_sweep() -> Iterator[Row]:
    """It leaves out the global moves, and so flatters the plain alternative."""
    chain, rng = _chain("edp", 10), np.random.default_rng(0)
    model, slow = chain.model, with_autograd(chain.model)
    hmc = HyperparameterMove(
        Tuning.initial(model.family.spread(model.hyperprior)), chain.settings.leapfrog_steps
    )
    draw = chain.state.snapshot()
    local = State(model, draw)
    hyperparameters = State(slow, replace(draw, centres=slow.hyperprior.a))

    def plain() -> None:
        plain_local_updates(local, rng)
        hmc(hyperparameters, rng)
        update_concentrations(local, rng)

    reference, fast, seconds = side_by_side(unit, _sweep("edp", 10), plain, rounds=4, repeats=10)
    yield Row(
        "a plain sweep: autograd, a Cholesky for each local update, no global moves",
        f"{seconds / reference:.0f} units = {seconds / fast:.0f} times ours",
    )


def gradient() -> Iterator[Row]:
    return map(_gradient, (400, 1000))


def _gradient(rows: int) -> Row:
    model, rng = cosines_model("edp", 10), np.random.default_rng(0)
    family, prior = model.family, model.hyperprior
    x, gp = rng.normal(size=(rows, 10)), family.build(prior)
    gp.assign(prior.mean, prior, x, rng.normal(size=(rows, 1)))
    covariance = kernels.gram(family.kernel, gp.theta, x, np.empty((1, rows))).T
    reference, seconds = side_by_side(
        lambda: lapack.dpotri(lapack.dpotrf(covariance, clean=False)[0], overwrite_c=True),
        lambda: family.evaluate(gp),
        repeats=4,
    )
    return Row(
        f"evidence and gradient at {rows:,} points",
        f"{1e3 * seconds:.1f} ms = {seconds / reference:.2f} times `potrf` + `potri`",
        "1.4 times",
    )


def variants() -> Iterator[Row]:
    plain, *others = side_by_side(_sweep("edp", 10), _sweep("auto", 10), _sweep("edp", 10, True))
    for name, seconds in zip(("of `auto`", "with an ordinal output"), others, strict=True):
        yield Row(f"a sweep {name}", f"{seconds / plain:.2f} times the first", "2 times")


def many_inputs() -> Iterator[Row]:
    for name in ("edp", "auto"):
        few, many = side_by_side(_sweep(name, 20), _sweep(name, 200), rounds=5, repeats=20)
        yield Row(f"a sweep of `{name}` at D = 200", f"{many / few:.1f} times D = 20", "10 times")
