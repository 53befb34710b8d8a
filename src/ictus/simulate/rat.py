"""A rat's atlas drawn from ellipsoids and tubes, so that the rodent demo needs no download."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ictus.core.atlas import T2_LEVELS, Atlas, Parcellation, Region, Tissue
from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.simulate.texture import folded

_WHITE = ("corpus callosum", "cingulum", "fimbria", "fornix", "internal capsule")


def drawn_rat() -> Atlas:
    grid = Grid((85, 141, 61), np.diag([0.2, 0.2, 0.2, 1]))
    grid.affine[:3, 3] = -8.4, -15, -6
    shapes = _shapes(folded(grid.coordinates()))
    data = np.zeros(grid.shape, np.int32)
    for number, shape in enumerate(shapes.values(), 1):
        data[shape] = number
    tissues = dict.fromkeys(_WHITE, Tissue.WHITE) | {"ventricles": Tissue.CSF}
    regions = {
        n: Region(name, tissue=tissues.get(name, Tissue.GREY)) for n, name in enumerate(shapes, 1)
    }
    labels = Image(data, grid.affine, "the drawn rat")
    return with_painted_maps(
        Atlas.of_labels("the drawn rat", labels, data > 0, Parcellation(labels, regions))
    )


def with_painted_maps(atlas: Atlas) -> Atlas:
    """The same labels, with the T2, FA and colour FA that they imply."""
    _, grey, white = (prior.data for prior in atlas.priors)
    t2 = sum(
        np.float32(level) * prior.data for level, prior in zip(T2_LEVELS, atlas.priors, strict=True)
    )
    fa = np.float32(0.12) * grey + np.float32(0.65) * white
    maps = {"fa": fa, "colour_fa": np.abs(fibre_directions(atlas)) * fa[..., None]}
    return replace(
        atlas,
        template=atlas.template.with_data(np.asarray(t2)),
        maps={name: atlas.template.with_data(volume) for name, volume in maps.items()},
    )


def fibre_directions(atlas: Atlas) -> Array:
    """Shaped (x, y, z, 3): along which the white matter changes least; in a sheet, from side to side."""
    white, spacing = atlas.priors[2].data, atlas.template.grid.spacing
    slopes = np.gradient(blur(white, 1.0), *spacing)
    near = white > 0.01
    structure = np.array(
        [[blur(a * b, 4 * atlas.unit_mm / spacing)[near] for a in slopes] for b in slopes]
    ).T
    structure += 0.05 * np.trace(structure, axis1=1, axis2=2)[:, None, None] * np.diag([0, 1, 1])
    directions = np.full((*white.shape, 3), 3**-0.5, np.float32)
    directions[near] = np.linalg.eigh(structure)[1][..., 0]
    return directions


def _shapes(places: Array) -> dict[str, Array]:
    """In mm, mirrored about x = 0. Later ones cover earlier ones."""
    x, y, z = places

    def ball(centre: ArrayLike, radii: ArrayLike) -> Array:
        return np.linalg.norm((places.T - np.asarray(centre)) / np.asarray(radii), axis=-1).T < 1

    def tube(knots: list[tuple[float, float, float]], radius: float) -> Array:
        line = np.vstack([np.linspace(a, b, 30) for a, b in pairwise(knots)])
        near = ball(line.mean(axis=0), np.ptp(line, axis=0) + 2 * radius)
        near[near] = KDTree(line).query(places[:, near].T)[0] < radius
        return near

    taper = 1 - 0.3 * np.clip(y / 8.5, 0, 1) ** 2
    depth = (
        (x / (7.4 * taper)) ** 2.5
        + np.abs(y / 8.5) ** 2.5
        + np.abs(z / (4.9 * taper)) ** 2.5
        + (0.09 * np.minimum(z, 0)) ** 2 * x / 3
    ) ** 0.4
    cerebrum = depth < 1
    return {
        "brainstem": ball((0, -8.5, -2.7), (3.3, 5.6, 2.2)),
        "cerebellum": ball((0, -10, 1), (5.6, 3.2, 3.4)),
        "olfactory bulb": ball((0.9, 9.3, 0.3), (1.5, 3, 2.2)),
        "basal forebrain": cerebrum,
        "hypothalamus": cerebrum & (z < -2.6) & (x < 2.2) & (y < 2),
        "cortex": cerebrum & (depth > 0.7) & (z > -2),
        "striatum": ball((3.2, 3.0, -0.6), (1.5, 2.4, 1.9)),
        "thalamus": ball((1.4, -2.6, -1.2), (1.8, 2.3, 1.4)),
        "hippocampus": ball((2.4, -3.0, 1.4), (2.1, 2.2, 1.0)),
        "corpus callosum": (depth > 0.56) & (depth <= 0.7) & (z > 0) & (np.abs(y) < 5.4),
        "cingulum": tube([(1.1, 4.2, 2.9), (1.1, 0, 3.5), (1.2, -4.2, 3.1)], 0.5),
        "internal capsule": tube([(3.8, 0.5, -0.8), (3.2, -1.6, -2.2), (2.5, -5, -3)], 0.55),
        "fornix": tube([(0.3, 1.2, 0.8), (0.5, 1.5, -1.2), (0.9, -1.5, -3.4)], 0.38),
        "ventricles": ball((1.9, 2.0, 1.1), (0.65, 2.2, 1.2))
        | ball((3.9, -0.7, 1.0), (0.8, 1.4, 0.8))
        | ball((0, -1, -2.2), (0.25, 1.5, 1.4)),
        "fimbria": tube(
            [(0.3, 0.4, 1.4), (2.2, -0.5, 1.0), (3.9, -1.8, 0.1), (4.4, -3, -1.0)], 0.6
        ),
    }
