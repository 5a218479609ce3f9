"""Run a sweep on the Slurm that `.ci/slurm` started, and check what comes of a time limit."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

EXPERIMENTS = Path(__file__).resolve().parent.parent / "experiments"
SWEEPS = 2000
RUN = [
    *(sys.executable, EXPERIMENTS / "run.py", "+exp=santner", "D=2", f"sampler.sweeps={SWEEPS}"),
    *("data.n_train=40", "data.n_test=20", "write.figures=false", "write.report=false"),
]
PATIENCE = 300  # seconds, for each step
MINUTES = 10  # with a longer limit, submitit would take the early warning for a preemption


def slurm(*words: str) -> str:
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def wait_for(what: str, find: Callable[[], Any]) -> Any:
    began = time.monotonic()
    while not (found := find()):
        if time.monotonic() - began > PATIENCE:
            sys.exit(f"Waited in vain for {what}.")
        time.sleep(0.1)
    print(f"Saw {what}, after {time.monotonic() - began:.0f} s.", flush=True)
    return found


def field(task: str, name: str) -> str:
    return dict(re.findall(r"(\w+)=(\S*)", slurm("scontrol", "show", "job", task)))[name]


def run_out_of_time(task: str, process: int) -> None:
    """Hold the job still, lest a fast machine finish it. Slurm wakes it to warn of the limit."""
    os.kill(process, signal.SIGSTOP)
    minutes = int(field(task, "RunTime").split(":")[1])
    slurm("scontrol", "update", f"JobId={task}", f"TimeLimit={minutes + 2}")
    wait_for("the job queued again", lambda: field(task, "Restarts") == "1")
    slurm("scontrol", "update", f"JobId={task}", f"TimeLimit={MINUTES}")


def scores(folder: Path) -> dict[str, float]:
    found = json.loads((folder / "metrics.json").read_text())
    del found["seconds_per_sweep"]
    return found


def main() -> None:
    os.chdir(sys.argv[1])
    subprocess.run([*RUN, "hydra.run.dir=whole"], check=True, capture_output=True)
    wait_for("an idle node", lambda: "idle" in slurm("sinfo", "--noheader"))
    with Path("sweep.log").open("w") as log:
        command = [
            *RUN,
            "model=edp,lasso",
            "hydra/launcher=slurm",
            f"hydra.launcher.timeout_min={MINUTES}",
            "-m",
        ]
        sweep = subprocess.Popen(command, stdout=log, stderr=log)
    (checkpoint,) = wait_for("a checkpoint", lambda: [*Path().glob("multirun/**/chain-0.npz")])
    folder = checkpoint.parents[1]
    (events,) = (folder / "tensorboard").iterdir()
    (task,) = (path.name for path in (folder.parent / ".submitit").glob("*_0"))
    run_out_of_time(task, process=int(events.name.split(".")[-2]))
    (log_file,) = (folder.parent / ".submitit" / task).glob("*_log.err")
    assert "this job is timed-out" in log_file.read_text(), "It was not the time limit."
    assert "status" not in json.loads((folder / "run.json").read_text()), "It counts as failed."
    assert sweep.wait(PATIENCE) == 0, "The sweep failed."

    (resumed,) = set((folder / "tensorboard").iterdir()) - {events}
    first = next(event.step for event in LegacyEventFileLoader(str(resumed)).Load() if event.step)
    assert 1 < first <= SWEEPS, "The job did not go on from the middle of its chain."
    assert scores(folder) == scores(Path("whole")), "The result is not that of an unbroken run."
    boards = (
        EventAccumulator(str(run / "tensorboard")).Reload() for run in (folder, Path("whole"))
    )
    steps, unbroken = ([point.step for point in board.Tensors("clusters/k_y")] for board in boards)
    assert steps == unbroken, "TensorBoard does not have each step once."
    subprocess.run([sys.executable, EXPERIMENTS / "collect.py", folder.parent], check=True)
    with (folder.parent / "summary.csv").open() as summary:
        assert [row["model"] for row in csv.DictReader(summary)] == ["edp", "lasso"]
    print(f"Slurm works: the job went on from sweep {first}, and ended as an unbroken one does.")


if __name__ == "__main__":
    main()
