"""Torch's, Pyro's and GPyTorch's global state, borrowed by one thread at a time and put back."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import gpytorch
import numpy as np
import torch

#: Held by whoever changes a global setting, or draws from torch's generator.
LOCK = threading.RLock()


@contextmanager
def exact() -> Iterator[None]:
    """A context without GPyTorch's randomised solves, which it turns to above 800 points."""
    with LOCK, gpytorch.settings.fast_computations(False, False, False):
        yield


@contextmanager
def seeded_torch(rng: np.random.Generator) -> Iterator[None]:
    """Seed torch's global generator from `rng`, and put the caller's state back afterwards."""
    with LOCK:
        saved = torch.default_generator.get_state()
        torch.default_generator.manual_seed(int(rng.integers(2**63)))
        try:
            yield
        finally:
            torch.default_generator.set_state(saved)
