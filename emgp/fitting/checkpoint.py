"""A folder from which an interrupted fit goes on: its plan, and a file for each chain."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emgp._registry import to_json
from emgp.errors import InputError
from emgp.fitting.plan import Plan
from emgp.posterior.storage import damaged, read_archive, write_archive
from emgp.sampler.chain import Chain


@dataclass(frozen=True)
class Checkpoint:
    folder: Path

    def plan(self, request: dict[str, Any], make: Callable[[], Plan]) -> Plan:
        """The stored plan if it was made for the same `request`, or else a new one, now stored.

        The plan is stored whole, so that a fit resumes under the defaults that it began with.
        """
        path = self.folder / "plan.npz"
        digests = {name: _digest(value) for name, value in request.items()}
        if not path.exists():
            if any(self.folder.glob("chain-*.npz")):
                raise damaged(path, "checkpoint")
            plan = make()
            write_archive(path, "checkpoint", {"request": digests, "plan": plan}, {})
            return plan
        stored = read_archive(path, "checkpoint")[0]
        changed = [name for name, old in stored["request"].items() if digests.get(name) != old]
        if changed:
            raise InputError(
                f"The checkpoint in {self.folder} is from a fit with different "
                f"{' and '.join(changed)}. Resume with the same data and settings, or use another "
                "folder to start afresh."
            )
        for index in range(stored["plan"].chains):  # find any fault now, not after other chains ran
            if self._path(index).exists():
                read_archive(self._path(index), "checkpoint")
        write_archive(path, "checkpoint", stored, {})
        for partial in self.folder.glob(".chain-*.partial"):
            partial.unlink(missing_ok=True)
        return stored["plan"]

    def restore(self, index: int, chain: Chain) -> None:
        if self._path(index).exists():
            chain.restore(read_archive(self._path(index), "checkpoint")[1])

    def save(self, index: int, chain: Chain) -> None:
        write_archive(self._path(index), "checkpoint", None, chain.export())

    def _path(self, index: int) -> Path:
        return self.folder / f"chain-{index}.npz"


def _digest(value: Any) -> str:
    """Lists and tuples, and the signs and payloads of NaNs, are not told apart."""
    digest = hashlib.sha256()
    for part in value if isinstance(value, list | tuple) else [value]:
        if isinstance(part, np.ndarray) and part.dtype == float:
            digest.update(np.where(np.isnan(part), np.inf, part + 0.0).astype("<f8").tobytes())
        else:
            digest.update(json.dumps(to_json(part)).encode())
    return digest.hexdigest()
