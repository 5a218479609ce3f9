"""Speed, memory and mixing, each beside its target or a reference timed in the same run."""

import argparse
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from emgp._threads import one_thread
from emgp.errors import InputError
from emgp.studies.compare.tables import read_descriptions

from . import commands, fits, large, mixing, reading, sweeps
from .tools import Row, Setup

_SWEEPS: dict[str, Callable[[], Iterator[Row]]] = {
    "sweep": sweeps.sweep,
    "plain": sweeps.plain_sweep,
    "gradient": sweeps.gradient,
    "variants": sweeps.variants,
    "inputs": sweeps.many_inputs,
}
_JOBS: dict[str, Callable[[Setup], Iterator[Row]]] = {
    "startup": commands.start_up,
    "command": commands.main_job,
    "read": reading.text_files,
    "fits": fits.default_fits,
    "chains": fits.two_chains,
    "pooling": fits.pooling,
    "limited": fits.limited_targets,
    "inverse": fits.inverse_queries,
    "predict": fits.prediction,
    "ess": mixing.effective_samples,
    "rhat": mixing.agreement,
    "large": large.large_fit,
    "growth": large.growth,
    "tables": large.real_tables,
}
CASES = (*_SWEEPS, *_JOBS)


def main(arguments: Sequence[str] | None = None) -> int:
    """A case that fails says why, and the others go on."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    parser.add_argument(
        "--tables",
        type=Path,
        action="append",
        default=[],
        metavar="FOLDER",
        help="real tables, laid out as for compare.py, for the cases tables and pooling",
    )
    parser.add_argument("--no-peers", action="store_true", help="leave out GPBoost and CatBoost")
    parser.add_argument("--tiny", action="store_true", help="only check that the whole jobs run")
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}. Choose from {', '.join(CASES)}.")
    try:
        tables = {
            name: (folder.resolve(), description)
            for folder in given.tables
            for name, description in read_descriptions(folder).items()
        }
    except InputError as error:
        parser.error(str(error))
    setup = Setup(tables, peers=not given.no_peers, tiny=given.tiny)
    cases = _SWEEPS | {name: partial(case, setup) for name, case in _JOBS.items()}
    print("| case | measured | target |\n|---|---|---|")
    failed = False
    with one_thread():
        for name in given.cases or CASES:
            try:
                for row in cases[name]():
                    print(f"| {' | '.join(row)} |", flush=True)
            except Exception:
                traceback.print_exc()
                print(f"| {name} | failed | |", flush=True)
                failed = True
    return int(failed)
