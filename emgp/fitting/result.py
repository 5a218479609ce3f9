"""A finished fit: the plan, the data and the chains, and what follows from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emgp._native import Floats, Ints
from emgp.fitting.chains import one_thread
from emgp.fitting.plan import Plan
from emgp.outputs import MultinomialProbit
from emgp.outputs.base import OrderedOutput
from emgp.outputs.mixture import Mixture
from emgp.posterior.clustering import nested_vi_estimate, vi_estimate
from emgp.posterior.distribution import Distribution
from emgp.posterior.predictive import Predictive
from emgp.sampler.chain import TRACED, History
from emgp.sampler.draw import Draw, pack_draws, unpack_draws
from emgp.sampler.model import Model

_PARTS = ("trace", "y_labels", "x_labels", "roles")


@dataclass(frozen=True, eq=False)
class Predictor:
    """Answers in the user's units, for inputs (rows, D) as the schema encodes them."""

    plan: Plan
    predictive: Predictive

    @classmethod
    def of(cls, plan: Plan, model: Model, draws: Sequence[Draw]) -> "Predictor":
        return cls(plan, Predictive(model, draws))

    def distribution(self, x: Floats) -> Distribution:
        output, labels = self.plan.spec.output, self.plan.target.labels
        assert isinstance(output, OrderedOutput)
        named = None if labels is None else labels.tolist()
        blocks = _Blocks(self.predictive, self.plan.scaled(x))
        return Distribution(output, len(x), blocks, named, self.plan.entropy)

    def probabilities(self, x: Floats) -> Floats:
        """(rows, classes)."""
        output, levels = self.plan.spec.output, self.plan.target.levels
        assert levels is not None
        result = np.empty((len(x), len(levels)))
        for rows, latent in _Blocks(self.predictive, self.plan.scaled(x))():
            if isinstance(output, MultinomialProbit):
                result[rows] = output.probabilities(latent)
            elif isinstance(output, OrderedOutput):
                grid = np.repeat(levels[:, None], len(rows), axis=1)
                result[rows] = np.exp(output.log_prob(latent, grid)).T
        return result / result.sum(1, keepdims=True)


@dataclass(frozen=True, eq=False)
class _Blocks:
    predictive: Predictive
    x: Floats

    def __call__(self) -> Iterator[tuple[Ints, Mixture]]:
        blocks = self.predictive.blocks(self.x)
        while True:
            with one_thread():
                block = next(blocks, None)
            if block is None:
                return
            yield block


@dataclass(eq=False)
class Result:
    """`x` is as the schema encodes it. `labels` and `x_labels` (rows,) are the VI estimate."""

    plan: Plan
    x: Floats
    y: Floats
    model: Model
    histories: list[History]
    labels: Ints
    x_labels: Ints

    @classmethod
    def of(cls, plan: Plan, x: Floats, model: Model, histories: list[History]) -> "Result":
        labels = vi_estimate(np.vstack([history.y_labels for history in histories]))
        nested = nested_vi_estimate(labels, np.vstack([history.x_labels for history in histories]))
        return cls(plan, x, model.y, model, histories, labels, nested)

    @cached_property
    def draws(self) -> list[Draw]:
        return [draw for history in self.histories for draw in history.draws]

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor.of(self.plan, self.model, self.draws)

    def traces(self, burn_in: bool) -> dict[str, Floats]:
        """Each traced quantity, as (chains, sweeps)."""
        first = 0 if burn_in else self.plan.settings.burn_in
        table = np.array([history.trace[first:] for history in self.histories])
        return {name: table[..., i] for i, name in enumerate(TRACED)}

    def export(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        arrays = {"x": self.x, "y": self.y, "labels": self.labels, "x_labels": self.x_labels}
        for index, history in enumerate(self.histories):
            arrays |= {f"chain{index}.{name}": getattr(history, name) for name in _PARTS}
            arrays |= pack_draws(f"chain{index}.draws", history.draws)
        acceptance = [history.acceptance for history in self.histories]
        return {"plan": self.plan, "acceptance": acceptance}, arrays

    @classmethod
    def restore(cls, content: Any, arrays: Mapping[str, np.ndarray], kernel: Any) -> "Result":
        histories = [
            History(
                **{name: arrays[f"chain{index}.{name}"] for name in _PARTS},
                acceptance=acceptance,
                draws=unpack_draws(f"chain{index}.draws", arrays),
            )
            for index, acceptance in enumerate(content["acceptance"])
        ]
        plan, x, y = content["plan"], arrays["x"], arrays["y"]
        model = plan.model(x, y, kernel)
        return cls(plan, x, y, model, histories, arrays["labels"], arrays["x_labels"])
