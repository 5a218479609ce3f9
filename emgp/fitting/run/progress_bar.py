"""The time that a fit has taken and will take, and the progress bars that show it."""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack
from typing import Any, Self, TypeVar

import numpy as np
from numba.core import event
from tqdm.auto import tqdm

from emgp.sampler.record import Record

Block = TypeVar("Block", bound=tuple[Sized, Any])

COMPILING = "Compiling emgp's sampler. This takes up to a minute, once after installing."
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} sweeps [{elapsed}{postfix}]"
_RECENT_SWEEPS = 300
_PAUSE = 0.5  # seconds between redrawings
_QUICK_PREDICTION = 2.0  # seconds within which none is worth a bar


class Clock(event.Listener):
    """The seconds since it was made, less those that Numba spent compiling in this thread."""

    def __init__(self) -> None:
        self.announce: Callable[[], None] = lambda: None
        self._zero, self._thread = time.perf_counter(), threading.get_ident()
        self._depth, self._stopped_at = 0, 0.0

    @property
    def compiling(self) -> bool:
        return self._depth > 0

    def seconds(self) -> float:
        return (self._stopped_at if self._depth else time.perf_counter()) - self._zero

    def add(self, seconds: float) -> None:
        self._zero -= seconds

    def on_start(self, _: event.Event) -> None:
        if threading.get_ident() == self._thread:
            if not self._depth:
                self._stopped_at = time.perf_counter()
                self.announce()
            self._depth += 1

    def on_end(self, _: event.Event) -> None:
        if threading.get_ident() == self._thread:
            self._depth -= 1
            if not self._depth:
                self._zero += time.perf_counter() - self._stopped_at


class Bar:
    """Counts the sweeps of all chains. A thread redraws it, so it never stands still.

    `guess` is a sweep's seconds until some have been timed, and `limit` those of the whole fit.
    """

    def __init__(self, shown: bool, clock: Clock, guess: float, limit: float | None) -> None:
        self._shown, self._clock, self._limit = shown and _watched(), clock, limit or math.inf
        self._seconds = deque([guess] * 2, _RECENT_SWEEPS)
        self._total, self._done, self._lanes, self._announced = 1, 0, 1, False
        self._latest: Record | None = None
        self._stack, self._closed = ExitStack(), threading.Event()

    def __enter__(self) -> Self:
        self._stack.enter_context(event.install_listener("numba:compile", self._clock))
        if self._shown:
            self._clock.announce = self._announce
            meter = tqdm(total=self._total, desc="preparing", bar_format=_FORMAT)
            self._meter = self._stack.enter_context(meter)
            self._draw()
            self._stack.callback(self._draw)
            painter = threading.Thread(target=self._redraw, daemon=True)
            painter.start()
            self._stack.callback(painter.join)
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._stack.close()

    def expect(self, total: int, done: int, lanes: int) -> None:
        self._total, self._done, self._lanes = total, done, lanes

    def count(self, records: list[Record]) -> None:
        self._done += len(records)
        self._seconds.extend(record.values["seconds"] for record in records)
        self._latest = records[-1] if records else self._latest

    def seconds_left(self) -> float:
        """A sweep that loaded or compiled code counts as no more than a few usual ones."""
        seconds = np.array(self._seconds.copy())
        pace = np.minimum(seconds, 5 * np.median(seconds)).mean()
        left = float(pace * (self._total - self._done) / self._lanes)
        return max(min(left, self._limit - self._clock.seconds()), 0.0)

    def _announce(self) -> None:
        if not self._announced:
            self._announced = True
            self._meter.write(COMPILING, file=sys.stderr)

    def _redraw(self) -> None:
        while not self._closed.wait(_PAUSE):
            self._draw()

    def _draw(self) -> None:
        meter, record = self._meter, self._latest
        stage = "preparing" if record is None else "burn-in" if record.burning_in else "sampling"
        notes = [f"about {tqdm.format_interval(self.seconds_left())} left"]
        if self._clock.compiling:
            stage, notes = "compiling", [f"then {notes[0].removesuffix(' left')}"]
        elif record is not None:
            notes.append(f"regimes: {record.values['k_y']:.0f}")
        meter.total, meter.n = self._total, self._done
        meter.set_description_str(stage, refresh=False)
        meter.set_postfix_str(", ".join(notes))


def with_bar(blocks: Iterable[Block], rows: int, shown: bool) -> Iterator[Block]:
    """The same (row numbers, block) pairs, with a bar once they have taken a while."""
    options = {
        "delay": _QUICK_PREDICTION,
        "mininterval": _PAUSE,
        "disable": not (shown and _watched()),
    }
    with tqdm(total=rows, desc="predicting", unit="row", **options) as meter:
        for block in blocks:
            yield block
            meter.update(len(block[0]))


def _watched() -> bool:
    """Whether this is a terminal or a notebook. A log would keep every redrawing."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
