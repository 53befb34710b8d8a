"""The deep nuclei as whole, smooth shapes, from a probabilistic atlas.

The brain's warp follows the ventricles well, but also strays into diseased white matter, which looks
grey. So the nuclei are placed by it and by a stiff warp of their own, and the two are averaged.
"""

import numpy as np

from ictus.anatomy.brain import Brain, repaint
from ictus.core.atlas import Parcellation
from ictus.core.image import Array, Image, bounding_box
from ictus.core.intensity import foreground
from ictus.core.morphology import nearest_labels
from ictus.core.resample import resample, resample_averaged, sample
from ictus.core.transform import IDENTITY, Transform
from ictus.io.packaged import NUCLEI, human_nuclei
from ictus.register.diffeo import Schedule, register_diffeo

_STIFF = Schedule((30, 30, 20), step_sigma=3, field_sigma=1.2, window_radius=4)
_VOXEL_MM = 1.5


def place_nuclei(brain: Brain, corrected: Image, from_atlas: Transform, lesion: Array) -> Array:
    """The atlas's label numbers, on the scan's grid; zero elsewhere."""
    maps, grid = human_nuclei(), corrected.grid
    possible = maps[0].with_data(np.sum([own.data for own in maps], axis=0))
    labels = np.zeros(grid.shape, np.int32)
    seen = resample(possible, grid, Transform.from_matrix(from_atlas.matrix)).data > 0
    if not seen.any():
        return labels
    box = bounding_box(seen, 12 / grid.spacing)
    points = grid.cropped(box).coordinates()
    ways = (from_atlas, _stiff_warp(brain, corrected, from_atlas, possible, lesion))
    placed = [way.inverse().move_coordinates(points) for way in ways]
    inside = np.mean([sample(possible, own) for own in placed], axis=0) > 0.5
    inside &= brain.mask[box] | lesion[box]
    kinds = np.argmax(
        [np.add(*(sample(own, at[:, inside]) for at in placed)) for own in maps], axis=0
    )
    numbers = {region.name: n for n, region in brain.atlas.parcellation.regions.items()}
    table = np.array([[numbers[f"{side} {name}"] for side in ("left", "right")] for name in NUCLEI])
    labels[box][inside] = table[kinds, (placed[0][0, inside] > 0).astype(int)]
    return labels


def with_nuclei(carried: Parcellation, nuclei: Array) -> Parcellation:
    """In place of the parcels' own nuclei, whose remains go to the tissue beside them."""
    labels = carried.labels.data * ~carried.where(lambda region: region.name.endswith(NUCLEI))
    freed = (labels != carried.labels.data) & (nuclei == 0)
    solid = labels * ~carried.where(lambda region: region.lobe == "ventricles")
    labels[freed] = nearest_labels(solid, freed, 10, carried.labels.grid.spacing)
    return Parcellation(
        carried.labels.with_data(np.where(nuclei > 0, nuclei, labels)), carried.regions
    )


def _stiff_warp(
    brain: Brain, corrected: Image, from_atlas: Transform, possible: Image, lesion: Array
) -> Transform:
    """It starts from the affine that comes nearest to the brain's warp within the nuclei."""
    sources = possible.grid.to_world(np.argwhere(possible.data > 0.2)[::11])
    matrix, design = np.eye(4), np.column_stack([sources, np.ones(len(sources))])
    matrix[:3] = np.linalg.lstsq(design, from_atlas.move_points(sources), rcond=None)[0].T
    linear, grid = Transform.from_matrix(matrix), possible.grid.with_spacing(_VOXEL_MM)
    scan = resample_averaged(corrected, grid, linear.inverse())
    sound = resample(corrected.with_data(~lesion), grid, linear.inverse()).data > 0.99
    if np.mean(sound & foreground(scan)) < 0.25:  # too little is left to go by
        return from_atlas
    csf, grey, white = brain.levels
    # The template's own T1 shows the pale nuclei, which its tissue maps hardly do.
    template = brain.atlas.template if csf < grey < white else repaint(brain.atlas, brain.levels)
    pair = (resample_averaged(template, grid.padded(6)), scan)
    stiff = register_diffeo([pair], IDENTITY, fixed_mask=sound, voxel_mm=_VOXEL_MM, schedule=_STIFF)
    return stiff.then(linear)
