"""The report of `ictus surfaces`, which is also part of a mapping by LDDMM."""

import numpy as np

from ictus.core.image import Array, Image
from ictus.core.mesh import SIDES, Hemisphere, Mesh
from ictus.core.streamlines import flat_voxels
from ictus.report.canvas import BLUE, GREEN, RED, WIDTH_INCHES, YELLOW, new_figure, picture
from ictus.report.model import Listing, Picture, Row, Section, number
from ictus.report.slices import Strip, mosaic
from ictus.surfaces.curves import Folds
from ictus.surfaces.matching import FoldedBrain
from ictus.surfaces.sulci import COURSES

METHODS = (
    "White, pial and ventricle surfaces of sphere topology were fitted to the tissue maps. Curves are "
    "cheapest paths on the mid-surface (Ratnanather 2003), between ends from an atlas of sulci "
    "(Destrieux 2010); those that meet the lesion were dropped."
)
LDDMM_METHODS = "The mapping is an LDDMM flow on images, curves and surfaces (Du 2011)."
_PIXEL_MM = 0.6


def describe_surfaces(brain: FoldedBrain, results: Row) -> Section:
    section = Section(
        "Surfaces", f"{len(brain.folds.curves)} of {2 * len(COURSES)} curves were traced."
    )
    add_surfaces(section, brain, results)
    return section


def add_surfaces(section: Section, brain: FoldedBrain, results: Row) -> None:
    for side in SIDES:
        area = number(results[f"{side}_white_area_mm2"] / 100, "cm²")
        section.find(f"Intact white surface, {side}", area)
    left, _, right = np.linalg.svd(brain.anatomy.map.to_atlas.matrix[:3, :3])
    columns = {"side": "Side", "curve": "Curve", "reason": "Because"}
    section.evidence += [
        _curves_picture(brain.folds, left @ right),
        _surfaces_picture(brain.folds, brain.image, brain.anatomy.brain.mask),
        Listing("Curves that were dropped", columns, results["dropped_curves"]),
    ]
    section.methods.append(METHODS)


def _curves_picture(folds: Folds, rotation: Array) -> Picture:
    """`rotation` turns the head upright."""
    figure = new_figure((WIDTH_INCHES, 7.4), facecolor="black")
    for row, (side, hemisphere) in enumerate(folds.hemispheres.items()):
        # Opened out a little, so that the floors of the sulci show.
        white = hemisphere.white
        opened = white.at(white.smoothed(white.vertices, 60) @ rotation.T)
        paths = {name: folds.paths[s, name] for s, name in folds.curves if s == side}
        for column, facing in enumerate((-1, 1) if side == "left" else (1, -1)):
            axes = figure.add_axes((column / 2, 0.5 - row / 2, 0.5, 0.5))
            pixels, nearest, shown = _rendered(opened, hemisphere, facing)
            axes.imshow(shown, origin="lower")
            for name, path in paths.items():
                seen = facing * opened.vertices[path, 0] > nearest[*pixels[path].T] - 3
                y, x = np.where(seen[:, None], pixels[path], np.nan).T
                axes.plot(x, y, color=BLUE if name.endswith("sulcus") else YELLOW, lw=1.6)
            axes.set_axis_off()
            axes.text(
                0.02,
                0.93,
                f"{side}, {('outer', 'inner')[column]}",
                color="white",
                transform=axes.transAxes,
            )
    legend = [(BLUE, "sulci"), (YELLOW, "gyri"), (RED, "lesioned patch")]
    return picture(figure, "Sulcal curves should run in the dark furrows.", legend, photo=True)


def _surfaces_picture(folds: Folds, scan: Image, brain: Array) -> Picture:
    marks = np.zeros(scan.grid.shape, np.uint8)
    for hemisphere in folds.hemispheres.values():
        for mark, mesh in enumerate((hemisphere.pial, hemisphere.white, hemisphere.ventricle), 1):
            if mesh is not None:
                voxels = flat_voxels(mesh.vertices, scan.grid)
                marks.ravel()[voxels[voxels >= 0]] = mark
    strips = [
        Strip("Scan", scan.data),
        Strip("Surfaces", scan.data, wash=marks, label_colours=(GREEN, YELLOW, BLUE)),
    ]
    middle = np.flatnonzero(brain.any(axis=(0, 1)))
    slices = [int(middle[int(share * len(middle))]) for share in (0.45, 0.6, 0.8)]
    return mosaic(
        "Pial (green), white (yellow) and ventricle (blue) surfaces.",
        scan.with_data(brain),
        strips,
        slices=slices,
    )


def _rendered(mesh: Mesh, hemisphere: Hemisphere, facing: int) -> tuple[Array, Array, Array]:
    """Each vertex's pixel, the nearest depth in each pixel, and the picture."""
    places = mesh.vertices[:, [2, 1]] * (1, facing) / _PIXEL_MM
    pixels = (places - places.min(axis=0)).astype(int) + 2
    nearest = np.full(pixels.max(axis=0) + 3, -np.inf)
    shade = (0.55 - 0.3 * np.tanh(6 * hemisphere.mid.curvature)) * (
        0.5 + 0.5 * np.abs(mesh.normals[:, 0])
    )
    colours = np.clip(
        shade[:, None] * np.where(hemisphere.lesioned[:, None], (1.4, 0.5, 0.3), 1), 0, 1
    )
    shown, order = np.zeros((*nearest.shape, 3)), np.argsort(facing * mesh.vertices[:, 0])
    patches = pixels[order, None] + np.indices((3, 3)).reshape(2, -1).T - 1
    nearest[*patches.reshape(-1, 2).T] = np.repeat(facing * mesh.vertices[order, 0], 9)
    shown[*patches.reshape(-1, 2).T] = np.repeat(colours[order], 9, axis=0)
    return pixels, nearest, shown
