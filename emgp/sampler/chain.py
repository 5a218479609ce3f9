"""A chain: short starts, burn-in, and the draws that it keeps."""

import json
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from emgp._native import Floats, Ints
from emgp._registry import Stored
from emgp.sampler.draw import Draw, pack_draws, unpack_draws
from emgp.sampler.model import Model
from emgp.sampler.moves.hmc import HyperparameterMove, Tuning
from emgp.sampler.starts import starting_draw, with_groups_released
from emgp.sampler.state import GATE, State
from emgp.sampler.sweep import log_posterior, sweep

#: The label-free quantities that are recorded after every sweep.
TRACED = (
    "k_y",
    "k_x",
    "log_posterior",
    "leave_one_out",
    "y_concentration",
    "x_concentration",
    "seconds",
)
_SHORTEST_START = 30
# An expert with under this share of the rows is too small to count as a regime.
_SMALLEST_REGIME = 0.05


@dataclass(frozen=True, eq=False)
class Settings(Stored, tag="settings"):
    """`sweeps` includes `burn_in`. `draws` of the rest are kept whole, evenly spaced.

    The first half or so of burn-in is shared between up to `starts` short runs, and the chain goes
    on from the one that best predicts each row from the others. `start` gives all of them the
    same y-labels (rows,).
    """

    sweeps: int
    burn_in: int
    draws: int = 200
    leapfrog_steps: int = 5
    global_moves: int = 1
    starts: int = 4
    start: Ints | None = None


@dataclass(frozen=True)
class Record:
    """What a sweep did. `gating` and `shaping` (D,) say which inputs have each role in `draw`."""

    sweep: int
    burning_in: bool
    values: dict[str, float]
    acceptance: dict[str, float]
    gating: np.ndarray
    shaping: np.ndarray
    draw: Draw


@dataclass(eq=False)
class History:
    """What a chain keeps. `trace` (sweeps, TRACED) covers burn-in too, and the rest does not."""

    trace: Floats
    y_labels: np.ndarray  # (kept sweeps, rows)
    x_labels: np.ndarray
    roles: Floats  # (2, D) the share of sweeps in which each input gates, and shapes
    acceptance: dict[str, tuple[float, int]] = field(default_factory=dict)  # sum and count
    draws: list[Draw] = field(default_factory=list)


class Chain:
    """Iterate over it for a record of each remaining sweep."""

    def __init__(self, model: Model, settings: Settings, seed: np.random.SeedSequence) -> None:
        self.model, self.settings, self.completed = model, settings, 0
        self._rng = np.random.default_rng(seed)
        budget = settings.burn_in * 3 // 5
        self._starts = max(min(settings.starts, budget // _SHORTEST_START), 1)
        self._start_length = budget // self._starts
        self._scores = np.zeros(self._starts)
        self._finishers: list[Draw] = []
        self._hmc = HyperparameterMove(
            Tuning.initial(model.family.spread(model.hyperprior)), settings.leapfrog_steps
        )
        self.state = self._started(0)
        kept, (rows, inputs) = settings.sweeps - settings.burn_in, model.x.shape
        evenly = np.linspace(kept - 1, 0, min(settings.draws, kept)).round()
        self._whole = set(evenly.astype(int))
        labels = (np.zeros((kept, rows), dtype=np.int16) for _ in range(2))
        trace = np.full((settings.sweeps, len(TRACED)), math.nan)
        self.history = History(trace, next(labels), next(labels), np.zeros((2, inputs)))

    def __iter__(self) -> Iterator[Record]:
        while self.completed < self.settings.sweeps:
            yield self._step()

    def _started(self, plan: int) -> State:
        return State(self.model, starting_draw(self.model, self._rng, plan, self.settings.start))

    def _step(self) -> Record:
        began, state, length = time.perf_counter(), self.state, self._start_length
        trying = self.completed < len(self._scores) * length
        start, age = divmod(self.completed, length) if trying else (0, 0)
        warmth = min(age / (0.6 * length), 1.0) if trying else 1.0
        state.power = max(len(state.gate.table), 1) ** (warmth - 1)
        self._hmc.adapting = self.completed < self.settings.burn_in
        acceptance = sweep(state, self._rng, self._hmc, self.settings.global_moves, warmth > 0.6)
        record = self._record(acceptance, began)
        self._keep(record)
        self.completed += 1
        if trying and age >= 0.75 * length:
            self._scores[start] += state.leave_one_out
        if trying and age == length - 1:
            self._finishers.append(record.draw)
            self.state = self._after(start + 1)
        return record

    def _after(self, finished: int) -> State:
        """The next short start, or a second opinion on the best one's gate, or the best one."""
        if finished < self._starts:
            return self._started(finished)
        best = self._finishers[self._scores.argmax()]
        if finished == self._starts > 1:
            released = with_groups_released(self.model, best, self._rng)
            if released is not None:
                self._scores, best = np.r_[self._scores, 0.0], released
        return State(self.model, best)

    def _record(self, acceptance: dict[str, float], began: float) -> Record:
        state, sharing = self.state, self.model.spec.sharing
        draw, sizes = state.snapshot(), np.bincount(state.y_label)
        values = (
            len(state.experts),
            len(state.parents),
            log_posterior(state),
            state.leave_one_out,
            state.concentration,
            float(draw.x_concentrations @ sizes) / len(state.x),
            time.perf_counter() - began,
        )
        regimes = sizes.max() <= (1 - _SMALLEST_REGIME) * len(state.x)
        shaping = np.ones(len(draw.sides), dtype=bool)
        if sharing is not None:  # the inputs' length-scales end theta
            shaping[sharing.entries[~draw.active] - draw.thetas.shape[1]] = False
        return Record(
            sweep=self.completed,
            burning_in=self.completed < self.settings.burn_in,
            values=dict(zip(TRACED, values, strict=True)),
            acceptance=acceptance,
            gating=(draw.sides == GATE) & regimes,
            shaping=shaping,
            draw=draw,
        )

    def _keep(self, record: Record) -> None:
        history, kept = self.history, record.sweep - self.settings.burn_in
        history.trace[record.sweep] = list(record.values.values())
        if record.burning_in:
            return
        history.y_labels[kept], history.x_labels[kept] = record.draw.y_label, record.draw.x_label
        history.roles += (np.array([record.gating, record.shaping]) - history.roles) / (kept + 1)
        for name, share in record.acceptance.items():
            total, count = history.acceptance.get(name, (0.0, 0))
            history.acceptance[name] = total + float(share), count + 1
        if kept in self._whole:
            history.draws.append(record.draw)

    def export(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on exactly as this chain would."""
        history = self.history
        small = [self.completed, self._rng.bit_generator.state, history.acceptance]
        return {
            "position": np.array(json.dumps(small)),
            "scores": self._scores,
            **asdict(self._hmc.tuning),
            **{name: getattr(history, name) for name in ("trace", "y_labels", "x_labels", "roles")},
            **pack_draws("current", [self.state.snapshot()]),
            **pack_draws("finishers", self._finishers),
            **pack_draws("draws", history.draws),
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.completed, self._rng.bit_generator.state, shares = json.loads(
            arrays["position"].item()
        )
        self._scores = arrays["scores"]
        self._hmc.tuning = Tuning(arrays["visits"], arrays["log_step"], arrays["curvature"])
        self._finishers = unpack_draws("finishers", arrays)
        self.state = State(self.model, unpack_draws("current", arrays)[0])
        self.history = History(
            *(arrays["trace"], arrays["y_labels"], arrays["x_labels"], arrays["roles"]),
            acceptance={name: tuple(value) for name, value in shares.items()},
            draws=unpack_draws("draws", arrays),
        )
