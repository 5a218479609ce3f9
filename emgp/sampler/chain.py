"""A chain: the loop over its sweeps."""

import json
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np

from emgp.sampler.burn_in import BurnIn
from emgp.sampler.draw import pack_draws, unpack_draws
from emgp.sampler.history import History
from emgp.sampler.model import Model
from emgp.sampler.moves.hmc import HyperparameterMove, Tuning
from emgp.sampler.record import Record, record_of
from emgp.sampler.settings import Settings
from emgp.sampler.state import State
from emgp.sampler.sweep import sweep


class Chain:
    """Iterate over it for a record of each remaining sweep."""

    def __init__(self, model: Model, settings: Settings, seed: np.random.SeedSequence) -> None:
        self.model, self.settings, self.completed = model, settings, 0
        self._rng = np.random.default_rng(seed)
        self._burn_in = BurnIn(model, settings, self._rng)
        self._hmc = HyperparameterMove(
            Tuning.initial(model.family.spread(model.hyperprior)), settings.leapfrog_steps
        )
        self.state = self._burn_in.start()
        self.history = History.empty(settings, *model.x.shape)

    def __iter__(self) -> Iterator[Record]:
        while self.completed < self.settings.sweeps:
            yield self._step()

    def _step(self) -> Record:
        began, state, index = time.perf_counter(), self.state, self.completed
        warmth = self._burn_in.warmth(index)
        self._hmc.adapting = burning_in = index < self.settings.burn_in
        acceptance = sweep(state, self._rng, self._hmc, self.settings.global_moves, warmth)
        record = record_of(state, index, burning_in, acceptance, time.perf_counter() - began)
        self.history.keep(record, self.settings)
        self.state = self._burn_in.after(index, state)
        self.completed += 1
        return record

    def export(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on exactly as this chain would."""
        history = self.history
        small = [self.completed, self._rng.bit_generator.state, history.acceptance]
        return {
            "position": np.array(json.dumps(small)),
            **self._burn_in.export(),
            **asdict(self._hmc.tuning),
            **{name: getattr(history, name) for name in ("trace", "y_labels", "x_labels", "roles")},
            **pack_draws("current", [self.state.snapshot()]),
            **pack_draws("draws", history.draws),
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.completed, self._rng.bit_generator.state, shares = json.loads(
            arrays["position"].item()
        )
        self._burn_in.restore(arrays)
        self._hmc.tuning = Tuning(arrays["visits"], arrays["log_step"], arrays["curvature"])
        self.state = State(self.model, unpack_draws("current", arrays)[0])
        self.history = History(
            *(arrays["trace"], arrays["y_labels"], arrays["x_labels"], arrays["roles"]),
            acceptance={name: tuple(value) for name, value in shares.items()},
            draws=unpack_draws("draws", arrays),
        )
