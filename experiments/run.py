"""Run an experiment: `python experiments/run.py +exp=santner D=10`. See `--help`."""

import sys

from emgp.studies.job import main

if __name__ == "__main__":
    main(sys.argv[1:])
