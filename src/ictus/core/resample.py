"""Carry images onto other grids, through any chain of transforms, with one interpolation."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import spline_filter

from ictus.core.filters import gaussian_taps, smooth
from ictus.core.image import Array, Grid, Image
from ictus.core.interpolate import sample_cubic, sample_labels, sample_linear
from ictus.core.transform import IDENTITY, Transform

_SLAB_VOXELS = 200_000


def resample(image: Image, grid: Grid, transform: Transform = IDENTITY) -> Image:
    """Linear interpolation, as float32; zero outside the image."""
    return _carry(
        image, np.ascontiguousarray(image.data, np.float32), sample_linear, grid, transform
    )


def resample_cubic(image: Image, grid: Grid, transform: Transform = IDENTITY) -> Image:
    """Cubic B-spline interpolation, for when the blur of `resample` would be mistaken for change."""
    return _carry(image, spline_coefficients(image.data), sample_cubic, grid, transform)


def spline_coefficients(volume: Array) -> Array:
    return np.pad(spline_filter(volume, 3, np.float32, "reflect"), 2, "symmetric")


def resample_labels(labels: Image, grid: Grid, transform: Transform = IDENTITY) -> Image:
    """Each voxel takes the label that covers most of it. Masks are labels too."""
    moved = _carry(
        labels, np.ascontiguousarray(labels.data, np.int32), sample_labels, grid, transform
    )
    return moved.with_data(moved.data.astype(labels.data.dtype, copy=False))


def resample_into_slices(labels: Image, grid: Grid, transform: Transform = IDENTITY) -> Image:
    """Like `resample_labels`, but all of a thick slice votes, not its middle alone."""
    axis = int(grid.spacing.argmax())
    count = min(round(grid.spacing[axis] / grid.spacing.min()), 6) | 1
    fine = np.moveaxis(
        resample_labels(labels, grid.subdivided(axis, count), transform).data, axis, -1
    )
    return Image(
        np.moveaxis(majority(fine.reshape(*fine.shape[:2], -1, count)), -1, axis),
        grid.affine,
        labels.name,
    )


def majority(votes: Array) -> Array:
    """The commonest value along the last axis; of several, the one nearest its middle."""
    count = votes.shape[-1]
    votes = votes[..., np.argsort(np.abs(np.arange(count) - (count - 1) / 2), kind="stable")]
    support = np.stack(
        [(votes == votes[..., [n]]).sum(axis=-1, dtype=np.uint8) for n in range(count)], axis=-1
    )
    return np.take_along_axis(votes, support.argmax(axis=-1)[..., None], axis=-1)[..., 0]


def resample_averaged(image: Image, grid: Grid, transform: Transform = IDENTITY) -> Image:
    """Like `resample`, but blurred first where the new voxels are larger, so none is skipped."""
    to_source = np.linalg.inv(transform.matrix @ image.affine) @ grid.affine
    stride = np.linalg.norm(to_source[:3, :3], axis=1)
    sigma = 0.35 * np.sqrt(np.maximum(stride**2 - 1, 0))
    if len(gaussian_taps(float(sigma.max()))) > 1:
        image = smooth(image, sigma * image.grid.spacing)
    return resample(image, grid, transform)


def resample_near(mask: Image, grid: Grid, transform: Transform = IDENTITY) -> Array:
    """As `resample_averaged`, but quick for a small mask: only the box that it lands in is visited."""
    shares = np.zeros(grid.shape, np.float32)
    if mask.data.any():
        landed = grid.to_voxels(transform.move_points(mask.grid.to_world(np.argwhere(mask.data))))
        reach = 2 + 3 * mask.grid.spacing.max() / grid.spacing
        low = np.maximum(landed.min(axis=0) - reach, 0)
        high = np.minimum(landed.max(axis=0) + reach, grid.shape)
        if (high >= low + 1).all():
            box = tuple(map(slice, low.astype(int), high.astype(int)))
            shares[box] = resample_averaged(mask, grid.cropped(box), transform).data
    return shares


def coverage(source: Grid, grid: Grid, transform: Transform = IDENTITY) -> Array:
    """The voxels of `grid` that the field of view of `source` reaches."""
    one_voxel = source.affine @ np.diag([*source.shape, 1.0])
    one_voxel[:3, 3] = source.centre
    return resample(Image(np.ones((1, 1, 1)), one_voxel), grid, transform).data > 0.5


def sample(image: Image, coordinates: Array) -> Array:
    """Values at world positions shaped (3, ...)."""
    points = np.ascontiguousarray(coordinates.reshape(3, -1), np.float32)
    values = np.zeros(points.shape[1], np.float32)
    volume = np.ascontiguousarray(image.data, np.float32)
    sample_linear(volume, np.linalg.inv(image.affine), points, values)
    return values.reshape(coordinates.shape[1:])


def _carry(
    image: Image, volume: Array, kernel: Callable[..., None], grid: Grid, transform: Transform
) -> Image:
    if not transform.steps and grid.matches(image.grid):
        return Image(np.array(image.data, volume.dtype, order="C"), grid.affine, image.name)
    back, to_voxels = transform.inverse(), np.linalg.inv(image.affine)
    out = np.zeros(grid.shape, volume.dtype)
    nx, ny, nz = grid.shape
    rows = min(max(_SLAB_VOXELS // (ny * nz), 1), nx)
    if back.is_linear:
        # Voxel to voxel in one matrix: quicker, and exact for flips and whole-voxel shifts.
        to_voxels = np.round(to_voxels @ back.matrix @ grid.affine, 9)
        indices = np.indices((rows, ny, nz), np.float32).reshape(3, -1)
    else:
        before, warps, after = back.split()
        to_voxels = to_voxels @ after
    for start in range(0, nx, rows):
        box = (slice(start, min(start + rows, nx)), slice(0, ny), slice(0, nz))
        slab = out[box[0]].reshape(-1)
        if back.is_linear:
            kernel(volume, to_voxels, np.ascontiguousarray(indices[:, : slab.size]), slab)
            indices[0] += rows
        else:
            points = warps.move_coordinates(grid.cropped(box).coordinates(before)).reshape(3, -1)
            kernel(volume, to_voxels, points, slab)
    return Image(out, grid.affine, image.name)
