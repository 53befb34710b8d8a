"""Slices that lost their signal to motion, found and replaced by their prediction (Andersson 2016)."""

import numpy as np

from ictus.core.image import Array, Image
from ictus.core.polynomial import spread_sample
from ictus.core.resample import sample
from ictus.core.series import Series, each_volume
from ictus.diffusion.geometry import Geometry
from ictus.diffusion.motion import prediction_weights

_SAMPLES = 100_000
_FEWEST_POINTS = 40
_FEWEST_VOLUMES = 6
_LEAST_LOSS = 0.12
_DEVIATIONS = 4.0


def find_dropped(series: Series, geometry: Geometry, parameters: Array, brain: Array) -> Array:
    """A mask shaped (volume, slice)."""
    grid, gradients = series.image.grid, series.gradients
    slices = grid.shape[series.slice_axis]
    points = spread_sample(brain, grid, _SAMPLES)[1].astype(np.float32)
    shift, _ = geometry.field_at(points)
    values, positions = np.empty((2, len(parameters), points.shape[1]), np.float32)
    for n, (volume, own) in enumerate(zip(each_volume(series.image.data), parameters, strict=True)):
        voxels = geometry.acquired(own, points, shift)
        voxels[series.slice_axis] = positions[n] = np.rint(voxels[series.slice_axis])
        values[n] = sample(Image(volume, np.eye(4)), voxels)
    ratios = np.full((len(parameters), slices), np.nan)
    for n, weights in enumerate(prediction_weights(gradients, 1.0)):
        if np.count_nonzero(weights) >= _FEWEST_VOLUMES - 1:
            inside = np.all(
                (positions[weights != 0] >= 0) & (positions[weights != 0] < slices), axis=0
            )
            inside &= (positions[n] >= 0) & (positions[n] < slices)
            index = positions[n, inside].astype(int)
            seen, expected, count = (
                np.bincount(index, w, slices)
                for w in (values[n, inside], (weights @ values)[inside], None)
            )
            ratios[n] = np.where(
                count >= max(_FEWEST_POINTS, 0.15 * count.max()),
                seen / np.maximum(expected, 1e-9),
                np.nan,
            )
    dropped = np.zeros(ratios.shape, bool)
    for shell in np.unique(gradients.shells):
        own = np.ma.masked_invalid(ratios[gradients.shells == shell])
        if own.count():
            spread = 1.4826 * np.ma.median(np.abs(own - np.ma.median(own, axis=0)), axis=0)
            dropped[gradients.shells == shell] = (
                own < 1 - np.maximum(_DEVIATIONS * spread, _LEAST_LOSS)
            ).filled(False)
    return dropped


def replace_dropped(
    series: Series, geometry: Geometry, parameters: Array, dropped: Array
) -> Series:
    """The acquired volumes, with each dropped slice filled from volumes that are sound there."""
    grid, data = series.image.grid, series.image.data.copy()
    points = grid.coordinates().reshape(3, -1)
    volume_type = np.dtype((np.float32, points.shape[1]))
    corrected: Array = np.fromiter(
        geometry.corrected(data, parameters, points), volume_type, len(parameters)
    )
    voxels = np.moveaxis(np.indices(grid.shape, np.float32), 1 + series.slice_axis, 1)
    for volume, index in np.argwhere(dropped):
        sound = dropped[:, max(index - 1, 0) : index + 2].sum(axis=1) == 0
        sound[volume] = True
        weights = np.zeros(len(sound), np.float32)
        weights[sound] = prediction_weights(series.gradients.subset(sound))[sound[:volume].sum()]
        if weights.any():
            plane = geometry.distort(
                (weights @ corrected).reshape(grid.shape),
                parameters[volume],
                voxels[:, index].reshape(3, -1),
            )
            np.moveaxis(data[..., volume], series.slice_axis, 0)[index] = np.maximum(
                plane, 0
            ).reshape(voxels.shape[2:])
    return series.with_data(data)
