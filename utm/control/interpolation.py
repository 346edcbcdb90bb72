"""Lookups in a solved table, for compiled loops."""

from numpy.typing import NDArray

from reach.runtime.compiled import uncounted


@uncounted
def bilinear(table: NDArray, x: float, y: float) -> float:
    """The value at a place given in cells, which must lie on the table."""
    i = min(int(x), table.shape[0] - 2)
    j = min(int(y), table.shape[1] - 2)
    low = table[i, j] + (y - j) * (table[i, j + 1] - table[i, j])
    high = table[i + 1, j] + (y - j) * (table[i + 1, j + 1] - table[i + 1, j])
    return low + (x - i) * (high - low)


@uncounted
def trilinear(table: NDArray, x: float, y: float, z: float) -> float:
    """The value at a place given in cells, which must lie on the three-dimensional table."""
    i = min(int(x), table.shape[0] - 2)
    j = min(int(y), table.shape[1] - 2)
    k = min(int(z), table.shape[2] - 2)
    total = 0.0
    for corner in range(4):
        a, b = corner >> 1, corner & 1
        along = table[i + a, j + b, k] + (z - k) * (table[i + a, j + b, k + 1] - table[i + a, j + b, k])
        total += along * (x - i if a else 1 - x + i) * (y - j if b else 1 - y + j)
    return total
