"""The real same-visit pairs, and seeded trials that shade and move them."""

import numpy as np
from common import DATA
from scipy.spatial.transform import Rotation

from ictus.core.choices import Contrast
from ictus.core.image import Image
from ictus.core.intensity import foreground
from ictus.io.images import load_scan
from ictus.io.stroke_scans import load_stroke_scans
from ictus.register.linear import pose

_BIDS = "diffusion/bids/sub-01"
PAIRS = {
    "T1 to AP": (f"{_BIDS}/anat/sub-01_T1w", f"{_BIDS}/dwi/sub-01_dir-AP_dwi"),
    "T1 to PA": (f"{_BIDS}/anat/sub-01_T1w", f"{_BIDS}/dwi/sub-01_dir-PA_dwi"),
    "soop3": ("acute/soop3/t1", "acute/soop3/dwi"),
    **{n: (f"gadolinium/head/{n}", "gadolinium/head/pre") for n in ("post", "flair", "t2")},
    **{n: (f"white_matter/{n}/flair", f"white_matter/{n}/t2") for n in ("ms07", "ms19", "ms26")},
}


def load_pair(name):
    """The moving scan, the fixed one, and the b0 that came with a fixed series or else None."""
    moving, fixed = (DATA / f"{stem}.nii.gz" for stem in PAIRS[name])
    scans = load_stroke_scans({Contrast.DWI: fixed}, None)[0]
    return load_scan(moving), scans[Contrast.DWI], scans.get(Contrast.B0)


def unit_vector(random):
    vector = random.normal(size=3)
    return vector / np.linalg.norm(vector)


def surface_coil(brain, random):
    """A gain that fades with distance from a loop beside the head: 2 to 5 to 1 across the brain."""
    points = brain.grid.to_world(np.argwhere(brain.data)[::50])
    loop, ratio = points.mean(axis=0) + 130 * unit_vector(random), random.uniform(2, 5)

    def fading(places):
        return -np.log1p(np.sum((places - loop) ** 2, axis=-1) / 70**2)

    inside = fading(points)

    def shaded(scan):
        logs = fading(np.moveaxis(scan.grid.coordinates(), 0, -1)) - np.median(inside)
        return scan.with_data((scan.data * ratio ** (logs / np.ptp(inside))).astype(np.float32))

    return shaded


def trial(pair, brain, number, random):
    """The pair, shaded; and how the moving scan was moved, which it is in every second trial.

    By turns, both scans lie under one coil, under two, or only the moving one is shaded.
    """
    moving, fixed, b0 = pair
    coil, motion = surface_coil(brain, random), np.eye(4)
    other = (coil, surface_coil(brain, random), lambda scan: scan)[number % 3]
    if number % 2:
        turn = Rotation.from_rotvec(unit_vector(random) * random.uniform(5, 30), degrees=True)
        centre = moving.grid.to_world(np.argwhere(foreground(moving)).mean(axis=0))
        motion = pose(
            turn.as_matrix(), centre, centre + unit_vector(random) * random.uniform(5, 20)
        )
    moved = Image(coil(moving).data, motion @ moving.affine, moving.name)
    return (moved, other(fixed), b0 and other(b0)), motion


def distance_mm(first, second, brain):
    """The mean distance over the fixed brain between two moving-to-fixed matrices."""
    places = brain.grid.to_world(np.argwhere(brain.data)[::97])
    change = first @ np.linalg.inv(second) - np.eye(4)
    return float(np.linalg.norm(places @ change[:3, :3].T + change[:3, 3], axis=1).mean())
