"""Speed, memory and mixing, each beside a reference that is timed in the same run."""

import argparse
from collections.abc import Callable, Iterator, Sequence

from emgp._threads import one_thread

from . import commands, mixing, sweeps
from .tools import Row

CASES: dict[str, Callable[[], Iterator[Row]]] = {
    "sweep": sweeps.sweep,
    "plain": sweeps.plain_sweep,
    "gradient": sweeps.gradient,
    "variants": sweeps.variants,
    "inputs": sweeps.many_inputs,
    "command": commands.main_job,
    "startup": commands.start_up,
    "chains": commands.two_chains,
    "predict": commands.prediction,
    "fits": commands.default_fits,
    "large": commands.large_fit,
    "ess": mixing.effective_samples,
    "rhat": mixing.agreement,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    names = parser.parse_args(arguments).cases or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}. Choose from {', '.join(CASES)}.")
    print("| case | measured | target |\n|---|---|---|")
    with one_thread():
        for name in names:
            for row in CASES[name]():
                print(f"| {' | '.join(row)} |", flush=True)
