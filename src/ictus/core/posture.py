"""What an atlas's own shape and names say about its header."""

import re

import numpy as np

from ictus.core.atlas import Parcellation
from ictus.core.image import Array, Image

_SLENDER = 1.7  # length over height: about 1.3 in people, and over 2 in rats and mice
_LARGEST_RODENT_ML = 20
_LANDMARKS = {
    1: (r"olfactory|frontal|striatum|caudate|putamen", r"cerebell"),
    2: (r"cortex|callos|hippocamp", r"hypothalam|brain.?stem|amygdal"),
}


def is_rodent(brain: Image) -> bool:
    """By its shape, whatever its voxel size."""
    variances = np.linalg.eigvalsh(np.cov(_points(brain.data, brain).T))
    return bool(variances[2] > _SLENDER**2 * variances[0])


def is_tenfold(brain: Image) -> bool:
    return brain.volume_ml > 5 * _LARGEST_RODENT_ML and is_rodent(brain)


def true_axes(brain: Image, parcels: Parcellation) -> tuple[Array, bool]:
    """The signed permutation that takes a rodent atlas's world to RAS, and whether it is certain.

    The brain is longest from front to back, and shortest from top to bottom. The labels' names
    tell which end is which, and where the left is.
    """
    height, width, length = np.argsort(_points(brain.data, brain).var(axis=0))
    turn = np.eye(3)[[width, length, height]]
    signs = {axis: _sign(parcels, turn[axis], *names) for axis, names in _LANDMARKS.items()}
    for axis, sign in signs.items():
        turn[axis] *= sign or 1
    towards_right = _lead(
        parcels.on_side("right"), parcels.on_side("left"), parcels.labels, turn[0]
    )
    turn[0] *= towards_right or np.linalg.det(turn)
    return turn + 0.0, all(signs.values())


def _sign(parcels: Parcellation, direction: Array, ahead: str, behind: str) -> int:
    masks = [
        np.isin(
            parcels.labels.data,
            [n for n, r in parcels.regions.items() if re.search(names, r.name, re.I)],
        )
        for names in (ahead, behind)
    ]
    return _lead(masks[0], masks[1], parcels.labels, direction)


def _lead(first: Array, second: Array, image: Image, direction: Array) -> int:
    """Whether the first mask lies further along than the second; zero if either is empty."""
    if not (first.any() and second.any()):
        return 0
    return int(
        np.sign(
            (_points(first, image).mean(axis=0) - _points(second, image).mean(axis=0)) @ direction
        )
    )


def _points(mask: Array, image: Image) -> Array:
    voxels = np.flatnonzero(mask)
    voxels = voxels[:: len(voxels) // 50_000 + 1]
    return image.grid.to_world(np.column_stack(np.unravel_index(voxels, mask.shape)))
