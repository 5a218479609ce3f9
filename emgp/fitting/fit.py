"""From a request to a result: check, read, plan or resume, and run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from emgp._threads import one_thread
from emgp.fitting import options
from emgp.fitting.chains import run_chains
from emgp.fitting.checkpoint import Checkpoint
from emgp.fitting.plan import Plan
from emgp.fitting.progress import Sweep
from emgp.fitting.request import Request
from emgp.fitting.result import Result
from emgp.fitting.specify import specify
from emgp.sampler.chain import Chain
from emgp.sampler.model import CUSTOM_KERNEL
from emgp.sampler.record import Record


def fit(request: Request) -> Result:
    parameters = request.parameters
    chosen = options.check_options(request.output, parameters)
    x, y, schema, target = data = request.read()
    settings = options.chain_settings(parameters, len(x), request.start)
    kernel = parameters["kernel"] if chosen.kernel == CUSTOM_KERNEL else None
    entropy = options.entropy(parameters["random_state"])

    def make_plan() -> Plan:
        maps, spec = specify(schema, x, target, y, chosen)
        plan = Plan(
            schema, maps, target, spec, settings, options.chain_count(parameters, len(x)), entropy
        )
        plan.model(x, y, kernel)  # any refusal comes before the checkpoint is written
        return plan

    store = None if request.checkpoint is None else Checkpoint(Path(request.checkpoint))
    with one_thread():
        if store is None:
            plan = make_plan()
        else:
            asked = request.stored_parameters | {
                "start": settings.start,
                "n_chains": parameters["n_chains"] or 1,
            }
            asked |= {"data": list(data), "kernel": _described(chosen.kernel, kernel)}
            del asked["n_jobs"], asked["verbose"]
            plan = store.plan(asked, make_plan)
        model = plan.model(x, y, kernel)
        watcher = None if request.callback is None else partial(_report, request.callback, plan)
        histories = run_chains(
            plan, model, parameters["n_jobs"], store, watcher, bool(parameters["verbose"])
        )
        return Result.of(plan, x, model, histories)


def _report(callback: Callable[[Sweep], Any], plan: Plan, chain: Chain, record: Record) -> None:
    callback(Sweep(plan, chain, record))


def _described(name: str, kernel: Any) -> list[Any]:
    """Enough of a GPyTorch kernel to tell it from another: its structure and its numbers."""
    if kernel is None:
        return [name]
    plain = [getattr(module, "nu", None) for module in kernel.modules()]
    return [repr(kernel), plain, *(value.tolist() for value in kernel.state_dict().values())]
