"""White, pial and ventricle surfaces, from the tissue fractions and parcels of a brain.

Inside a lesion the atlas stands in for the tissue, so that the surface stays closed; that patch
is marked, and measures nothing.
"""

import numpy as np

from ictus.anatomy.mapping import Anatomy
from ictus.core.atlas import Parcellation, Tissue
from ictus.core.errors import InputError
from ictus.core.filters import blur, smooth
from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.mesh import SIDES, Hemisphere, Mesh
from ictus.core.morphology import closing, dilate, distance_to, fill_holes, largest_component
from ictus.core.resample import resample, resample_labels, sample
from ictus.core.runtime import announce, in_threads
from ictus.surfaces.topology import spherical_surface

_CORTICAL_LOBES = ("frontal", "parietal", "temporal", "occipital", "cingulate", "insula", "n/a")
_THICKEST_MM = 5.0
_EDGE = 0.42  # under a half, as smoothing shrinks a mesh
_HULL_MM = 10.0
_DEEPEST_MM = 45.0
_ONE_MM = np.ones(3)


def find_surfaces(
    anatomy: Anatomy, given: dict[str, tuple[Mesh, Mesh]] | None = None
) -> dict[str, Hemisphere]:
    """By side. `given` white and pial surfaces take the place of ours."""
    announce("Finding the surfaces")
    scan, brain = anatomy.brain.scan, anatomy.brain
    grid = scan.grid.cropped(bounding_box(brain.mask, 4 / scan.grid.spacing)).with_spacing(1.0)
    lesion = resample(scan.with_data(anatomy.tissues == Tissue.LESION), grid)
    grey, white = (resample(scan.with_data(part), grid).data for part in anatomy.fractions[1:])
    if lesion.data.any():
        for part, prior in zip((grey, white), brain.atlas.priors[1:], strict=True):
            part += lesion.data * resample(prior, grid, anatomy.map.to_atlas.inverse()).data
    parcels = Parcellation(
        resample_labels(anatomy.parcellation.labels, grid), anatomy.parcellation.regions
    )
    rightwards = (
        anatomy.map.to_atlas.move_coordinates(grid.coordinates())[0] - brain.atlas.midline_mm
    )
    tissue = Image(grey + white, grid.affine)
    hull = fill_holes(closing(tissue.data > 0.5, _HULL_MM, _ONE_MM))
    near_lesion = lesion.with_data(dilate(lesion.data > 0.5, 1.5, _ONE_MM))

    def hemisphere(side: str) -> Hemisphere:
        half = rightwards < 0 if side == "left" else rightwards > 0
        core = Image(_white_level(parcels, white, side, half), grid.affine)
        if np.count_nonzero(core.data > 0.5) < 5000:
            raise InputError(
                scan.name, f"shows too little of the {side} hemisphere", "Give a whole-brain T1"
            )
        if given:
            inner, outer = given[side]
        else:
            inner = fitted_surface(core)
            hindbrain = parcels.where(lambda r: r.lobe in ("cerebellum", "brainstem"))
            allowed = (parcels.on_side(side) | parcels.on_side("n/a")) & ~hindbrain
            outer = _pial(
                inner, core, tissue.with_data(tissue.data * allowed), _cortex(parcels, side)
            )
        cavity = parcels.where(lambda r: r.name == f"{side} lateral ventricle")
        cavity = largest_component(cavity & (lesion.data < 0.5))
        ventricle = (
            fitted_surface(tissue.with_data(cavity.astype(np.float32)))
            if cavity.sum() > 100
            else None
        )
        lesioned = (
            np.maximum(*(sample(near_lesion, mesh.vertices.T) for mesh in (inner, outer))) > 0.5
        )
        depth = _depth(
            hull & dilate(core.data > 0.5, 3 * _HULL_MM, _ONE_MM) & half,
            grid,
            (inner.vertices + outer.vertices) / 2,
        )
        return Hemisphere(inner, outer, ventricle, lesioned, depth)

    return dict(zip(SIDES, in_threads(hemisphere, SIDES), strict=True))


def fitted_surface(level: Image) -> Mesh:
    """A smooth sphere-like surface on which `level` is a half."""
    level = level.with_data(np.maximum(blur(level.data, 0.5), 0.7 * level.data))
    # Thin blades are mostly partial volume: start outside them, and shrink.
    mesh = spherical_surface(level, 0.3)
    mesh = mesh.at(mesh.smoothed(mesh.vertices, 3))
    for _ in range(8):
        push = np.clip(1.5 * (sample(level, mesh.vertices.T) - _EDGE), -0.3, 0.3)
        moved = mesh.vertices + mesh.smoothed(push[:, None] * mesh.normals, 1)
        mesh = mesh.at(0.6 * moved + 0.4 * (mesh.averaging @ moved))
    return mesh


def _cortex(parcels: Parcellation, side: str) -> Image:
    ribbon = parcels.where(
        lambda r: (
            r.side == side
            and r.tissue is Tissue.GREY
            and r.lobe in _CORTICAL_LOBES
            and not r.name.endswith(("hippocampus", "amygdala"))
        )
    )
    return parcels.labels.with_data(dilate(ribbon, 1.5, _ONE_MM))


def _white_level(parcels: Parcellation, white: Array, side: str, half: Array) -> Array:
    """The hemisphere's white matter, with its ventricle and deep nuclei filled in."""
    deep = parcels.where(lambda r: r.side == side and r.lobe in ("deep grey", "ventricles"))
    own = parcels.where(lambda r: r.side == side and r.lobe != "cerebellum")
    own |= parcels.where(lambda r: r.side == "n/a" and r.lobe == "white matter") & half
    cortex = _cortex(parcels, side).data
    # Dark spots far from the cortex, and the lining of nuclei and ventricles, are no gaps.
    lining = (
        own
        & (dilate(deep, 2.5, _ONE_MM) | parcels.where(lambda r: r.lobe == "white matter"))
        & ~cortex
    )
    lining &= ~parcels.where(lambda r: r.name.endswith(("hippocampus", "amygdala")))
    return np.where(deep | lining, np.float32(1), white * own)


def _pial(white: Mesh, core: Image, tissue: Image, cortex: Image) -> Mesh:
    """Each vertex walks away from the white matter, until it meets fluid or the facing bank."""
    solid = core.data > 0.5
    outside, inside = (distance_to(part, 2 * _THICKEST_MM, _ONE_MM) for part in (solid, ~solid))
    distance = smooth(core.with_data(outside - inside), 0.6)
    slopes = [core.with_data(slope) for slope in np.gradient(distance.data)]
    points, step_mm = white.vertices.copy(), 0.25
    walking = np.flatnonzero(sample(cortex, points.T) > 0.5)
    here, heading = (own[walking].T for own in (points, white.smoothed(white.normals, 3)))
    for step in range(int(_THICKEST_MM / step_mm)):
        uphill = core.affine[:3, :3] @ np.stack([sample(slope, here) for slope in slopes])
        rising = (uphill * heading).sum(axis=0) > 0.25
        heading = heading + 0.3 * uphill
        heading = (heading / np.linalg.norm(heading, axis=0)).astype(np.float32)
        ahead = here + step_mm * heading
        going = (sample(tissue, ahead) > 0.5) & (rising | (step < 4))
        points[walking[~going]] = here[:, ~going].T
        walking, here, heading = (own.compress(going, axis=-1) for own in (walking, ahead, heading))
    points[walking] = here.T
    return white.at(white.vertices + white.smoothed(points - white.vertices, 3))


def _depth(hull: Array, grid: Grid, points: Array) -> Array:
    """The distance below the hemisphere's envelope, which spans the sulci."""
    return sample(Image(distance_to(~hull, _DEEPEST_MM, _ONE_MM), grid.affine), points.T)
