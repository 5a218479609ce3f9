"""The inverse of a Cholesky factor, by matrix products.

At the sizes of our experts, OpenBLAS's own `dtrtri` runs at a third of the speed of its `dtrmm`,
and would be the largest cost of an evidence gradient.
"""

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from emgp._native import DOUBLES, Floats, compiled, pointer

_BLOCK = 16
_LETTERS = np.frombuffer(b"LRUN", dtype=np.uint8).copy()
_SIGNS = np.array([1.0, -1.0])

llvmlite.binding.add_symbol(
    "emgp_dtrmm", get_cython_function_address("scipy.linalg.cython_blas", "dtrmm")
)
_LETTER, _INT = types.CPointer(types.uint8), types.CPointer(types.intc)
_dtrmm = types.ExternalFunction(
    "emgp_dtrmm", types.void(*[_LETTER] * 4, _INT, _INT, DOUBLES, DOUBLES, _INT, DOUBLES, _INT)
)


def inverse_of_lower(lower: Floats) -> Floats:
    """The inverse of the lower triangle of a matrix (n, n). What lies above it is meaningless."""
    result = np.array(lower, order="C")
    _invert(result, _LETTERS, _SIGNS, np.empty(3, dtype=np.intc))
    return result


@compiled
def _invert_block(matrix: Floats, start: int, stop: int, row: Floats) -> None:
    for i in range(start, stop):
        row[:] = 0.0
        for k in range(start, i):
            for j in range(start, k + 1):
                row[j - start] += matrix[i, k] * matrix[k, j]
        matrix[i, i] = 1 / matrix[i, i]
        for j in range(start, i):
            matrix[i, j] = -row[j - start] * matrix[i, i]


@compiled
def _invert(matrix: Floats, letters: np.ndarray, signs: Floats, sizes: np.ndarray) -> None:
    """Join neighbouring blocks in pairs: [[A, 0], [B, C]] has -C^-1 B A^-1 below its diagonal.

    BLAS sees the transpose, and takes every argument by address, from the last three arrays.
    """
    n, size, row = len(matrix), _BLOCK, np.empty(_BLOCK)
    for start in range(0, n, size):
        _invert_block(matrix, start, min(start + size, n), row)
    upper, plain, stride = pointer(letters, 2), pointer(letters, 3), pointer(sizes, 2)
    while size < n:
        for start in range(0, n - size, 2 * size):
            middle = start + size
            sizes[0], sizes[1], sizes[2] = size, min(size, n - middle), n
            for side, corner in enumerate((start, middle)):
                _dtrmm(
                    pointer(letters, side),
                    upper,
                    plain,
                    plain,
                    pointer(sizes, 0),
                    pointer(sizes, 1),
                    pointer(signs, side),
                    pointer(matrix, corner * (n + 1)),
                    stride,
                    pointer(matrix, middle * n + start),
                    stride,
                )
        size *= 2
