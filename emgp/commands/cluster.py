"""The Dask cluster of `emgp fit --scheduler`."""

from collections.abc import Iterator
from contextlib import contextmanager

import joblib

from emgp.commands import console
from emgp.errors import InputError

_PATIENCE = 15  # seconds, for the scheduler to answer


@contextmanager
def running_on(address: str | None) -> Iterator[None]:
    """Make that cluster joblib's backend. Without an address, the chains run here."""
    if address is None:
        yield
        return
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Run pip install 'emgp[dask]'.") from None
    try:
        client = distributed.Client(address, timeout=_PATIENCE)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Check --scheduler, which is written "
            "as tcp://host:8786."
        ) from None
    with client, joblib.parallel_config(backend="dask"):
        try:
            slots = joblib.effective_n_jobs(-1)
        except TimeoutError:
            raise InputError(f"The cluster at {address} has no workers. Start some.") from None
        if slots == 1:
            console.warn(f"The cluster at {address} has only one thread, so the chains run here.")
        yield
