"""Pictures in which no focus is missed: a close-up of each, and a glass brain with all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import find_objects

from ictus.core.image import Array, Image, bounding_box
from ictus.core.morphology import components, fullest_slice
from ictus.io.packaged import human_atlas
from ictus.report.canvas import RED
from ictus.report.model import Picture, number
from ictus.report.raster import BAR_PIXELS, WIDTH_PIXELS, Scale, Sheet, data_uri, enlarged, rgb, rim
from ictus.report.slices import Strip, legend_of

_LEAST_VIEW_MM, _TILE_PIXELS, _TITLE_PIXELS, _GAP_PIXELS = 50, 132, 24, 18
MOST_FOCI = 60


@dataclass(frozen=True, eq=False)
class Focus:
    """`voxel` lies within it, in the middle of its largest slice, which is `span_mm` across."""

    label: str
    voxel: Array
    span_mm: float


def locate_foci(mask: Image) -> list[Focus]:
    """Numbered as in the table of foci: the largest first."""
    labels, sizes = components(mask.data)
    boxes, foci = find_objects(labels), []
    for rank, index in enumerate(np.argsort(-sizes[1:], kind="stable")[:MOST_FOCI], 1):
        voxels = np.argwhere(labels[boxes[index]] == index + 1) + [
            own.start for own in boxes[index]
        ]
        voxels, voxel = fullest_slice(voxels)
        span = 2 * np.max((np.abs(voxels - voxel) * mask.grid.spacing)[:, :2])
        volume = number(sizes[index + 1] * mask.grid.voxel_ml, "ml")
        foci.append(Focus(f"{rank}: {volume}", voxel, span))
    return foci


def close_ups(brain: Image, strips: Sequence[Strip], foci: Sequence[Focus]) -> Picture:
    block = (len(strips) * _TILE_PIXELS + _GAP_PIXELS, _TILE_PIXELS + _TITLE_PIXELS)
    columns = (WIDTH_PIXELS + _GAP_PIXELS) // block[0]
    scales = [strip.greys(brain.data) for strip in strips]
    bar, height = (
        next((own for own in scales if own.label), None),
        -(-len(foci) // columns) * block[1],
    )
    sheet = Sheet(WIDTH_PIXELS, height + BAR_PIXELS * bool(bar))
    for place, focus in enumerate(foci):
        left, top = place % columns * block[0], place // columns * block[1]
        sheet.write(focus.label, left + 4, top + 4)
        view_mm, shape = max(focus.span_mm + 16, _LEAST_VIEW_MM), np.array(brain.grid.shape[:2])
        view_mm = min(view_mm, *brain.grid.extent_mm[:2])
        length = np.maximum(np.rint(view_mm / brain.grid.spacing[:2]).astype(int), 1)
        start = np.clip(focus.voxel[:2] - length // 2, 0, shape - length)
        cut = (*map(slice, start, start + length), focus.voxel[2])
        for column, (strip, greys) in enumerate(zip(strips, scales, strict=True)):
            x, y = left + column * _TILE_PIXELS, top + _TITLE_PIXELS
            sheet.paste(strip.tile(cut, (_TILE_PIXELS - 2,) * 2, greys), x, y)
            sheet.write(strip.title, x + 3, y + _TILE_PIXELS - 4, "ld", 11)
    if bar:
        sheet.colour_bar(bar, WIDTH_PIXELS, height)
    caption = "Each focus in its largest slice. The patient's right is on the left."
    return Picture(caption, data_uri(sheet.image), legend_of(strips))


def glass_brain(caption: str, marks: Image, points: Sequence[Array] = ()) -> Picture:
    """`marks` is a mask in MNI space, seen through from three sides. `points` are numbered from 1."""
    atlas, per_mm = human_atlas().coarse, 1.9
    box = bounding_box(atlas.mask.data, 2)
    grid, inside = atlas.template.grid.cropped(box), atlas.mask.data[box]
    low, extent = grid.to_world([-0.5] * 3), grid.extent_mm
    shape = np.rint(extent).astype(int)
    voxels = np.floor(marks.grid.to_world(np.argwhere(marks.data)) - low).astype(int)
    voxels = voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)]
    sheet, left = Sheet(WIDTH_PIXELS, round(per_mm * extent[1]) + 10), 60
    for hidden, (near, far) in ((2, "RL"), (1, "RL"), (0, "AP")):
        plane = [axis for axis in range(3) if axis != hidden]
        size = (round(per_mm * extent[plane[0]]), round(per_mm * extent[plane[1]]))
        tissue = (atlas.priors[1].data[box] + 2 * atlas.priors[2].data[box]).sum(axis=hidden)
        pixels = Scale("", 0, tissue.max(), ("#000000", "#808894")).paint(enlarged(tissue, size))
        pixels[rim(inside.sum(axis=hidden) > 0, size)] = 130
        depth = np.zeros(shape[plane])
        np.add.at(depth, tuple(voxels[:, plane].T), 1)
        shown = enlarged(depth, size, smooth=False)
        pixels[shown > 0] = Scale("", 0, max(depth.max(), 10), ("#a82814", "#ffb090")).paint(
            shown[shown > 0]
        )
        pixels[rim(depth > 0, size)] = rgb(RED)
        top = (sheet.image.height - size[1]) // 2
        sheet.paste(pixels, left, top)
        sheet.write(near, left - 4, sheet.image.height / 2, "rm")
        sheet.write(far, left + size[0] + 4, sheet.image.height / 2, "lm")
        for rank, point in enumerate(points, 1):
            x, y = per_mm * (low + extent - point)[plane]
            sheet.write(str(rank), left + x + 8, top + y - 6, "ld", 12)
        left += size[0] + 100
    return Picture(caption, data_uri(sheet.image))
