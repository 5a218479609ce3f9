"""The distinct rows of a table, by hashing, so that work on equal rows is done once."""

import numpy as np

from emgp._native import Floats, Ints, compiled

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def distinct_rows(table: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and each row's set. NaN equals itself, and -0 is 0."""
    keys = np.ascontiguousarray(np.where(np.isnan(table), np.nan, table + 0.0))
    return _by_hashing(keys.view(np.int64))


@compiled
def _by_hashing(keys: Ints) -> tuple[Ints, Ints]:
    rows, width = keys.shape
    first, which, count = np.empty(rows, np.int64), np.empty(rows, np.int64), 0
    slots = np.full(2 * rows + 1, -1)
    for row in range(rows):
        code = np.uint64(0)
        for d in range(width):
            code = (code ^ np.uint64(keys[row, d])) * _MULTIPLIER
            code ^= code >> np.uint64(32)
        slot = np.int64(code % np.uint64(len(slots)))
        while slots[slot] >= 0 and not _are_equal(keys, row, first[slots[slot]]):
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot], first[count] = count, row
            count += 1
        which[row] = slots[slot]
    return first[:count], which


@compiled
def _are_equal(keys: Ints, a: int, b: int) -> bool:
    differences = 0
    for d in range(keys.shape[1]):
        differences += keys[a, d] != keys[b, d]
    return differences == 0
