"""The surface of a mask, with the topology of a sphere whatever handles the mask has.

A solid grows from the mask's deepest voxel, thickest parts first. A voxel joins only if it meets
the solid in one disc of faces, and nowhere by an edge or corner alone (Latecki 1997). Handles
therefore stay open where they are thinnest, and the solid's faces form one closed sheet. The outside
is first grown in the same way, which finds the narrow tunnels that are better plugged.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage

from ictus.core.image import Array, Image, bounding_box
from ictus.core.jit import inline, inner, leaf
from ictus.core.mesh import Mesh
from ictus.core.morphology import dilate, distance_to, fill_holes

_LARGEST_PLUG = 15  # voxels, weighted by how far they are from belonging
_REACH = 20  # voxels: further from the surface, the order of growth no longer matters
_RANKS_PER_VOXEL = 32
_END, _UNQUEUED = -1, -2
Queues = tuple[Array, Array, Array]  # each rank's first and last voxel, and each voxel's next


def spherical_surface(level: Image, cut: float) -> Mesh:
    """The voxel faces round where `level` exceeds `cut`, which it must somewhere."""
    level = level.cropped(bounding_box(level.data > cut))
    values = np.pad(level.data, 3)
    mask = fill_holes(values > cut)
    rim = np.pad(np.zeros(np.subtract(mask.shape, 4), bool), 2, constant_values=True)
    unreached = ~_grown(distance_to(mask, _REACH, np.ones(3)) * (2 - values), rim) & ~mask
    plugs, count = ndimage.label(unreached, np.ones((3, 3, 3)))
    mask |= (
        unreached
        & (np.bincount(plugs.ravel(), 1 - values.ravel(), count + 1) <= _LARGEST_PLUG)[plugs]
    )
    priority = (distance_to(~mask, _REACH, np.ones(3)) + values) * mask
    seed = np.arange(mask.size).reshape(mask.shape) == priority.argmax()
    corners, faces = _boundary(_grown(priority, seed))
    faces = faces if np.linalg.det(level.affine) > 0 else faces[:, ::-1]
    return Mesh(level.grid.to_world(corners - 3.5).astype(np.float32), faces)


def _grown(priority: Array, seed: Array) -> Array:
    front = np.flatnonzero(dilate(seed, 1, np.ones(3)) & ~seed & (priority > 0))
    solid = np.ascontiguousarray(seed, np.uint8)
    ranks = np.ascontiguousarray(np.ceil(priority * _RANKS_PER_VOXEL), np.int16)
    heads, tails = np.full((2, ranks.max() + 1), _END, np.int32)
    following = np.full(ranks.size, _UNQUEUED, np.int32)
    _grow(ranks, solid.ravel(), front, _sound_blocks(), (heads, tails, following))
    return solid > 0


@cache
def _sound_blocks() -> Array:
    """For each filling of a 2 x 2 x 2 block, whether neither it nor its rest meet only diagonally."""

    def sound(block: Array) -> bool:
        views = [block, *(np.take(block, n, axis) for axis, n in product(range(3), range(2)))]
        return all(ndimage.label(part)[1] <= 1 for view in views for part in (view, ~view))

    return np.array([sound((code >> np.arange(8) & 1).reshape(2, 2, 2) > 0) for code in range(256)])


@leaf
def _grow(ranks: Array, solid: Array, front: Array, sound: Array, queues: Queues) -> None:
    _, ny, nz = ranks.shape
    strides, rank = (ny * nz, nz, 1), ranks.reshape(-1)
    heads, _, following = queues
    for voxel in front:
        _enqueue(queues, rank[voxel], voxel)
    top = len(heads) - 1
    while top > 0:
        voxel = heads[top]
        if voxel == _END:
            top -= 1
            continue
        heads[top], following[voxel], solid[voxel] = following[voxel], _UNQUEUED, 1
        if not _may_join(solid, voxel, strides, sound):
            solid[voxel] = 0
            continue
        for i in range(-1, 2):
            for j in range(-1, 2):
                for k in range(-1, 2):
                    other = np.uint64(voxel + i * strides[0] + j * strides[1] + k)
                    if not solid[other] and following[other] == _UNQUEUED and rank[other] > 0:
                        _enqueue(queues, rank[other], other)
                        top = max(top, rank[other])


@inline
def _enqueue(queues: Queues, rank: int, voxel: int) -> None:
    heads, tails, following = queues
    if heads[rank] == _END:
        heads[rank] = voxel
    else:
        following[tails[rank]] = voxel
    tails[rank], following[voxel] = voxel, _END


@inner
def _may_join(solid: Array, voxel: int, strides: tuple[int, int, int], sound: Array) -> bool:
    one_sided = False
    for stride in strides:
        one_sided |= solid[voxel - stride] != solid[voxel + stride]
    if not one_sided:  # it touches by no face, two opposite ones, a ring, or all six
        return False
    for block in range(8):
        origin = voxel - (block >> 2) * strides[0] - (block >> 1 & 1) * strides[1] - (block & 1)
        code = 0
        for n in range(8):
            corner = origin + (n >> 2) * strides[0] + (n >> 1 & 1) * strides[1] + (n & 1)
            code |= solid[np.uint64(corner)] << n
        if not sound[code]:
            return False
    return True


def _boundary(solid: Array) -> tuple[Array, Array]:
    """Voxel corners, where corner (0, 0, 0) is the low one of voxel (0, 0, 0), and triangles."""
    quads, unit = [], np.eye(3, dtype=int)
    for axis in range(3):
        change = np.diff(solid.astype(np.int8), axis=axis)
        u, v = unit[(axis + 1) % 3], unit[(axis + 2) % 3]
        for sign in (-1, 1):
            ring = np.array([0 * u, u, u + v, v])[::-sign]
            corners = (np.argwhere(change == sign) + unit[axis])[:, None] + ring
            quads.append(np.ravel_multi_index(tuple(corners.T), solid.shape).T)
    used, index = np.unique(np.vstack(quads), return_inverse=True)
    faces = index.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return np.column_stack(np.unravel_index(used, solid.shape)), faces.astype(np.int32)
