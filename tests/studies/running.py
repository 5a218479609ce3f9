"""Run the experiments' command line in this process."""

import json

from emgp.studies.job import main

#: A small damped-cosine problem, a short chain, and scores alone.
SMALL = "+exp=santner D=2 data.n_train=24 data.n_test=12 sampler.sweeps=20"
BARE = "write.figures=false write.report=false"


def run(line, folder, *more):
    """The folder, once the command has filled it. A later override replaces an earlier one."""
    words = [*line.split(), *more]
    key = "hydra.sweep.dir" if "-m" in words else "hydra.run.dir"
    main([*words, f"{key}='{folder}'"])
    return folder


def metrics(folder):
    """All that does not depend on the clock."""
    found = json.loads((folder / "metrics.json").read_text())
    found.pop("seconds_per_sweep", None)
    return found


def figures(folder):
    return {path.stem for path in (folder / "figures").glob("*.png")}
