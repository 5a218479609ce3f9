"""A finished fit: the plan, the data and the chains, and what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emgp._native import Floats, Ints
from emgp.fitting.plan import Plan
from emgp.fitting.predictor import Predictor
from emgp.posterior.clustering import nested_vi_estimate, vi_estimate
from emgp.sampler.draw import Draw
from emgp.sampler.history import History
from emgp.sampler.model import Model
from emgp.sampler.record import TRACED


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
            arrays |= {f"chain{index}.{name}": part for name, part in history.export().items()}
        acceptance = [history.acceptance for history in self.histories]
        return {"plan": self.plan, "acceptance": acceptance}, arrays

    @classmethod
    def restore(cls, content: Any, arrays: Mapping[str, np.ndarray], kernel: Any) -> "Result":
        plan, x, y = content["plan"], arrays["x"], arrays["y"]
        histories = [
            History.restore(plan.settings, _under(f"chain{index}.", arrays), acceptance)
            for index, acceptance in enumerate(content["acceptance"])
        ]
        model = plan.model(x, y, kernel)
        return cls(plan, x, y, model, histories, arrays["labels"], arrays["x_labels"])


def _under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
