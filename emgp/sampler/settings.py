"""How long a chain runs, and what it keeps."""

from dataclasses import dataclass

from emgp._native import Ints
from emgp._registry import Stored


@dataclass(frozen=True, eq=False)
class Settings(Stored, tag="settings"):
    """`sweeps` includes `burn_in`. `draws` of the rest are kept whole, spread over them.

    The clusters are kept for `partitions` of them, or for all if that is None.

    The first half or so of burn-in is shared between up to `starts` short runs, and the chain goes
    on from the one that best predicts each row from the others. `start` gives all of them the
    same y-labels (rows,).
    """

    sweeps: int
    burn_in: int
    draws: int = 200
    leapfrog_steps: int = 5
    global_moves: int = 1
    starts: int = 4
    start: Ints | None = None
    partitions: int | None = None
