"""The fast way to read a column whose every cell is a gap or a number such as -1.5e3."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_SPELLINGS = frozenset(
    ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", ".", "?", "-"]
)
_GAPS = pa.array(sorted(_SPELLINGS))
_LIKELY = re.compile("[+-]?[0-9]*[.,]?[0-9]*(?:[eE][+-]?[0-9]+)?")
_NOTHING = pa.scalar(None, pa.string())
_GLANCE = 24
_EITHER_MARK = re.compile("[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Plain(NamedTuple):
    """`values` (rows,) are right if the decimal mark is `mark`, which is "" if no cell has one.

    The mark is `shown` if some cell is no number under the other mark.
    """

    values: np.ndarray
    mark: str
    shown: bool


def read_plain(text: pa.ChunkedArray) -> Plain | None:
    """The numbers in trimmed `text`, or None if it needs the general reader."""
    first = text.slice(0, _GLANCE).to_pylist()
    if not all(_LIKELY.fullmatch(cell) or cell in _SPELLINGS for cell in first):
        return None  # Arrow is slow to fail
    cells = pa.concat_arrays(text.chunks)
    gaps = pc.is_in(cells, _GAPS)
    if gaps.true_count == len(cells):
        return None
    if gaps.true_count:
        cells = pc.if_else(gaps, _NOTHING, cells)
    valid, offsets, data = cells.buffers()
    letters = np.frombuffer(data, np.uint8)[: np.frombuffer(offsets, np.int32)[len(cells)]]
    marks = [mark for mark in ".," if (letters == ord(mark)).any()]
    if marks == [","]:
        pointed = pa.py_buffer(np.where(letters == ord(","), np.uint8(ord(".")), letters))
        cells = pa.Array.from_buffers(pa.string(), len(cells), [valid, offsets, pointed])
    try:
        values = np.array(cells.cast(pa.float64()), float)
    except pa.ArrowInvalid:
        return None
    mark = "".join(marks)
    marked = (cell for cell in first if mark and mark in cell and cell != ".")
    return Plain(values, mark, any(not _EITHER_MARK.fullmatch(cell) for cell in marked))
