"""Directions turn as a transform turns their surroundings."""

import numpy as np

from ictus.core.image import Array, Grid
from ictus.core.transform import Transform


def local_matrices(transform: Transform, points: Array, step_mm: float) -> Array:
    """The transform's derivative at points shaped (n, 3), shaped (n, 3, 3)."""
    columns = [
        transform.move_points(points + step) - transform.move_points(points - step)
        for step in step_mm * np.eye(3)
    ]
    return (np.stack(columns, axis=-1) / (2 * step_mm)).astype(np.float32)


def turned(directions: Array, grid: Grid, transform: Transform) -> Array:
    """Unit vectors shaped (x, y, z, 3) stay in their voxels, and point as they do on the other side."""
    used, out = directions.any(axis=-1), np.zeros_like(directions)
    matrices = local_matrices(
        transform, grid.to_world(np.argwhere(used)), float(grid.spacing.min())
    )
    moved = (matrices @ directions[used][..., None])[..., 0]
    out[used] = moved / np.linalg.norm(moved, axis=1, keepdims=True)
    return out
