"""Run the chains: the first in this process, where it can be watched, and the others beside it."""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from joblib.externals.loky import ProcessPoolExecutor
from tqdm.auto import tqdm

from emgp._threads import cores, one_thread, thread_budget
from emgp.fitting.checkpoint import Checkpoint
from emgp.fitting.plan import Plan
from emgp.posterior.diagnostics import load_arviz
from emgp.sampler.chain import Chain
from emgp.sampler.history import History
from emgp.sampler.model import Model
from emgp.sampler.record import Record

Watcher = Callable[[Chain, Record], None]

_SECONDS_BETWEEN_CHECKPOINTS = 5.0


def run_chains(
    plan: Plan,
    model: Model,
    jobs: int | None,
    checkpoint: Checkpoint | None,
    watcher: Watcher | None,
    verbose: bool,
) -> list[History]:
    """Each chain has its own stream of random numbers, so `jobs` does not affect the result."""
    allowed = cores(jobs)
    jobs = min(allowed, plan.chains)
    threads = allowed // jobs
    here = range(0, plan.chains, jobs)
    with ExitStack() as stack:
        elsewhere = {}
        if jobs > 1:
            pool = ProcessPoolExecutor(jobs - 1, initializer=_end_with, initargs=(os.getpid(),))
            stack.callback(pool.shutdown, kill_workers=True)
            elsewhere = {
                index: pool.submit(_run, plan, model, index, checkpoint, None, threads)
                for index in range(plan.chains)
                if index not in here
            }
        sweeps = plan.settings.sweeps
        pause = 0.5 if sys.stderr and sys.stderr.isatty() else 5.0  # a log keeps every update
        bar = tqdm(total=len(here) * sweeps, unit="sweep", disable=not verbose, mininterval=pause)
        stack.enter_context(bar)
        histories = {}
        for turn, index in enumerate(here):

            def watch(chain: Chain, record: Record, turn: int = turn) -> None:
                if verbose:
                    bar.set_description("burn-in" if record.burning_in else "sampling", False)
                    bar.set_postfix_str(f"{record.values['k_y']:.0f} y-clusters", False)
                    bar.update(turn * sweeps + chain.completed - bar.n)
                if watcher and turn == 0:
                    watcher(chain, record)

            histories[index] = _run(plan, model, index, checkpoint, watch, threads)
        if elsewhere:  # they began later, and their diagnostics will need this slow import
            load_arviz()
        histories |= {index: future.result() for index, future in elsewhere.items()}
    return [histories[index] for index in range(plan.chains)]


def _run(
    plan: Plan,
    model: Model,
    index: int,
    checkpoint: Checkpoint | None,
    watch: Watcher | None,
    threads: int,
) -> History:
    with one_thread(), thread_budget(threads):
        chain = Chain(model, plan.settings, plan.seed(index))
        if checkpoint:
            checkpoint.restore(index, chain)
        due = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS
        for record in chain:
            now = time.monotonic()
            if checkpoint and (now > due or chain.completed == plan.settings.sweeps):
                checkpoint.save(index, chain)
                due = now + max(_SECONDS_BETWEEN_CHECKPOINTS, 50 * (time.monotonic() - now))
            try:
                if watch:
                    watch(chain, record)
            except BaseException:
                if checkpoint:  # between sweeps, so the state is whole
                    checkpoint.save(index, chain)
                raise
    return chain.history


def _end_with(parent: int) -> None:
    """A worker whose parent was killed would otherwise wait for work forever."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
