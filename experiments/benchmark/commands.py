"""Commands as a user types them, start-up included."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

from emgp import load

from .process import timed
from .tools import Row, Setup, in_units, verdict

_SHORT_FIT = """
import numpy as np
from emgp import EMGPRegressor
x = np.random.default_rng(0).normal(size=(50, 10))
EMGPRegressor(n_sweeps=10, random_state=0).fit(x, np.sin(x[:, 0]))
"""


def _seconds(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    seconds, done = timed(lambda: subprocess.run(command, capture_output=True, text=True))
    if done.returncode:
        raise RuntimeError(f"A job of the benchmark failed:\n{done.stdout}{done.stderr}")
    return seconds


def main_job(setup: Setup) -> Iterator[Row]:
    command, short = ("-m", "emgp", "run", "+exp=santner", "D=10"), ["sampler.sweeps=20"]
    with tempfile.TemporaryDirectory() as folder:
        _seconds(*command, *short, f"hydra.run.dir='{folder}/compiling'")
        seconds = _seconds(*command, *short * setup.tiny, f"hydra.run.dir='{folder}/run'")
        said = verdict(load(f"{folder}/run"))
    yield Row(
        "`+exp=santner D=10`, with start-up, scores and figures",
        f"{in_units(seconds)}, {said}",
        "20,000 units, converged",
    )


def start_up(setup: Setup) -> Iterator[Row]:
    seconds = min(_seconds("-m", "emgp", "--help") for _ in range(1 if setup.tiny else 3))
    yield Row("`emgp --help`", f"{seconds:.2f} s", "0.5 s")
    _seconds("-c", _SHORT_FIT)
    yield Row(
        "a second process's imports and ten-sweep fit", in_units(_seconds("-c", _SHORT_FIT)), "8 s"
    )
