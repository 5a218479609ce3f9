"""Whole jobs, each in a process of its own: wall-clock time and peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import NamedTuple

from .tools import Row, in_units

_FIT = """
import json, time, warnings
from emgp import EMGPRegressor
from emgp.posterior.clustering import nested_vi_estimate, vi_estimate
from emgp.studies.datasets import santner

def timed(task):
    began = time.perf_counter()
    task()
    return time.perf_counter() - began

warnings.simplefilter("ignore")
data = santner(10, n_train={rows}, n_test={queries})
model = EMGPRegressor(random_state=0, **{parameters})
seconds = timed(lambda: model.fit(data.x_train, data.y_train))
print(json.dumps([seconds, timed(lambda: {afterwards})]))
"""
_SEARCH = "nested_vi_estimate(vi_estimate(model.partitions()), model.partitions('x'))"
_PREDICT = "model.predict_distribution(data.x_test).summary()"


class Usage(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def _python(*arguments: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=log, stderr=log)
        _, child.returncode, resources = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        log.seek(0)
        output = log.read()
    if child.returncode:
        raise RuntimeError(f"A job of the benchmark failed:\n{output}")
    return Usage(seconds, resources.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output)


def _fit(
    rows: int, afterwards: str = "None", queries: int = 1, **parameters: int
) -> tuple[float, float, Usage]:
    """The seconds of a default fit at D = 10 and of what follows it, and the process's use."""
    script = _FIT.format(rows=rows, queries=queries, afterwards=afterwards, parameters=parameters)
    usage = _python("-c", script)
    fit, later = json.loads(usage.output.splitlines()[-1])
    return fit, later, usage


def main_job() -> Iterator[Row]:
    command = "-m", "emgp", "run", "+exp=santner", "D=10"
    _python(*command, "sampler.sweeps=20")  # so that the compiled code is cached
    usage = _python(*command)
    yield Row(
        "`+exp=santner D=10`, with start-up, scores and figures",
        f"{in_units(usage.seconds)}, {usage.gigabytes:.2f} GB",
        "100 s or 40,000 units, 1.5 GB",
    )


def start_up() -> Iterator[Row]:
    seconds = min(_python("-m", "emgp", "--help").seconds for _ in range(3))
    yield Row("`emgp --help`", f"{seconds:.2f} s", "0.5 s")
    second = [_fit(50, n_sweeps=10)[2].seconds for _ in range(2)][1]
    yield Row("a second process's imports and ten-sweep fit", in_units(second), "8 s")


def two_chains() -> Iterator[Row]:
    one, two = (_fit(300, n_chains=chains)[0] for chains in (1, 2))
    yield Row("two chains on two cores, N = 300", f"{two / one:.2f} times one", "1.25 times")


def prediction() -> Iterator[Row]:
    (_, few, _), (_, many, usage) = (_fit(200, _PREDICT, rows) for rows in (10_000, 100_000))
    yield Row(
        "mean, median and 95% interval at 100,000 rows",
        f"{in_units(many)}, {usage.gigabytes:.2f} GB, {many / few:.1f} times 10,000 rows",
        "120 s, 1 GB, linear",
    )


def default_fits() -> Iterator[Row]:
    for rows, target in ((300, "40 s"), (1000, "300 s")):
        yield Row(f"a default fit at N = {rows:,}, D = 10", in_units(_fit(rows)[0]), target)


def large_fit() -> Iterator[Row]:
    seconds, search, usage = _fit(2000, _SEARCH)
    yield Row(
        "a default fit at N = 2,000, D = 10",
        f"{in_units(seconds)}, {usage.gigabytes:.2f} GB",
        "1,200 s, 2 GB",
    )
    yield Row(
        "its similarity matrices and VI search", f"{search / seconds:.1%} of the fit", "small"
    )
