"""Small dense systems inside compiled loops, where LAPACK's overhead would dominate."""

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import serial


@serial
def cholesky(matrix: Array, size: int) -> bool:
    """Factor the leading block's lower triangle in place; False if it is not positive definite."""
    for i in range(size):
        row = matrix[i]
        for j in range(i + 1):
            other, total = matrix[j], row[j]
            for k in range(j):
                total -= row[k] * other[k]
            if j < i:
                row[j] = total / other[j]
            elif total > 1e-13 * row[i] and total > 1e-200:
                row[i] = np.sqrt(total)
            else:
                return False
    return True


@serial
def solve_lower(factor: Array, vector: Array, size: int) -> None:
    for i in range(size):
        row, total = factor[i], vector[i]
        for k in range(i):
            total -= row[k] * vector[k]
        vector[i] = total / row[i]


@serial
def solve_upper(factor: Array, vector: Array, size: int) -> None:
    """With the transpose of the factor, in place."""
    for i in range(size - 1, -1, -1):
        row = factor[i]
        value = vector[i] / row[i]
        vector[i] = value
        for k in range(i):
            vector[k] -= row[k] * value


@serial
def solve_symmetric(matrix: Array, vector: Array, size: int) -> bool:
    """Overwrite `vector` with the solution, and `matrix` with its factor."""
    if not cholesky(matrix, size):
        return False
    solve_lower(matrix, vector, size)
    solve_upper(matrix, vector, size)
    return True


@serial
def unpack_lower(packed: Array, matrix: Array) -> None:
    """Fill a lower triangle from its rows laid end to end."""
    start = 0
    for i in range(len(matrix)):
        row, source = matrix[i], packed[start:]
        for j in range(i + 1):
            row[j] = source[j]
        start += i + 1


def packed_products(design: Array) -> Array:
    """Weights times this give the packed lower triangle of design' W design."""
    rows, columns = np.tril_indices(design.shape[1])
    return np.ascontiguousarray(design[:, rows] * design[:, columns])
