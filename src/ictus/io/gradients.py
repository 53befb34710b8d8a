"""Diffusion gradient tables."""

from pathlib import Path

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.io.text import read_numbers

B0_LIMIT = 50.0  # s/mm^2


def read_b_values(path: Path) -> Array:
    """In s/mm^2, from a row or a column in s/mm^2, s/m^2 or ms/um^2."""
    table = read_numbers(path)
    if min(table.shape) != 1 or not np.isfinite(table).all() or table.min() < 0:
        raise InputError(path, "is not one list of b-values", "Check that it is not the .bvec")
    values = table.ravel()
    if values.max() > 1e6:
        return values / 1e6
    # Scanners store b = 0 as 5 or 10, but never every volume so.
    in_ms = 0 < values.max() < 20 and not set(values) <= {0, 5, 10}
    return values * 1000 if in_ms else values
