"""Headers that only anatomy can show to be wrong: tenfold voxels, and misnamed axes."""

from dataclasses import replace

import numpy as np
from nibabel import aff2axcodes
from scipy.spatial.transform import Rotation

from ictus.core.atlas import Atlas
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.transform import Transform
from ictus.register.linear import centre_and_radius, pose

_TENTH = np.diag([0.1, 0.1, 0.1, 1])
_TENFOLD = "voxels are stored ten times too large; volumes and transforms are at true size"
_DIRECTIONS = {"R": "right", "L": "left", "A": "front", "P": "back", "S": "top", "I": "bottom"}


def at_true_size(scan: Image, atlas: Atlas) -> Image:
    """Undo the habit of storing rodent voxels ten times too large. Outputs keep the stored grid."""
    return _shrunk(scan) if 6 < _size_ratio(scan, atlas) < 25 else scan


def at_size_of(model: Image, scan: Image) -> Image:
    """A scan from the same scanner, shrunk if `model` was."""
    return _shrunk(scan) if _TENFOLD in model.repairs else scan


def _shrunk(scan: Image) -> Image:
    return replace(scan, affine=_TENTH @ scan.affine).warned(_TENFOLD)


def as_stored(scan: Image) -> Image:
    """In the world of its file, where the user's masks lie, even if it was brought to true size."""
    return scan if scan.stored is None else replace(scan, affine=scan.stored.canonical().affine)


def require_plausible_size(scan: Image, atlas: Atlas) -> None:
    ratio = _size_ratio(scan, atlas)
    if not 0.45 < ratio < 3:
        raise InputError(
            scan.name,
            f"shows something {ratio:.2g} times the size of the brain in {atlas.name}",
            "Check the voxel size in the header; for an animal, `ictus anat` takes --atlas",
        )


def axis_swaps(scan: Image, atlas: Atlas) -> list[Array]:
    """Scan-to-atlas poses for all 24 ways of naming the axes without a mirror."""
    centre, radius = centre_and_radius(scan, foreground(scan))
    target, _ = centre_and_radius(atlas.template, atlas.mask.data)
    return [
        pose(turn, centre, target - np.array([0, 0, lift * radius]))
        for turn in Rotation.create_group("O").as_matrix()
        for lift in (0, 0.35)
    ]


def misnamed_axes(to_atlas: Transform) -> str:
    """What the header gets wrong, if the head is turned by more than any scanner allows."""
    left, _, right = np.linalg.svd(to_atlas.matrix[:3, :3])
    if np.degrees(Rotation.from_matrix(left @ right).magnitude()) < 65:
        return ""
    pairs = zip("RAS", aff2axcodes(to_atlas.matrix), strict=True)
    return ", ".join(f"its {_DIRECTIONS[a]} is the {_DIRECTIONS[b]}" for a, b in pairs if a != b)


def _size_ratio(scan: Image, atlas: Atlas) -> float:
    own = centre_and_radius(scan, foreground(scan))[1]
    return own / centre_and_radius(atlas.coarse.template, atlas.coarse.mask.data)[1]
