"""Measure a function in a new process, so that it inherits no memory, workers or warm state."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def apart(function: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _quieten) as pool:
        return pool.submit(_alone, partial(function, *arguments, **keywords)).result()


def _alone(task: Callable[[], T]) -> T:
    """A fit's idle workers would keep this process from ending for minutes."""
    try:
        return task()
    finally:
        for child in multiprocessing.active_children():
            child.terminate()


def _quieten() -> None:
    warnings.simplefilter("ignore")


def timed(task: Callable[[], T]) -> tuple[float, T]:
    """Seconds on the clock, and the result."""
    began = time.perf_counter()
    result = task()
    return time.perf_counter() - began, result


def peak_gigabytes() -> float:
    """Of this process, without its workers."""
    status = Path("/proc/self/status")
    if status.exists():  # where getrusage would count the parent's peak too
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e6)
