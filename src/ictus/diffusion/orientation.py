"""Check a gradient table's flips and swaps against the data (after Jeurissen 2014).

With the right table, a step along a fibre leads to a fibre that points the same way.
"""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

from ictus.core.choices import Estimator
from ictus.core.image import Array
from ictus.core.series import Gradients, Series
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.maps import tensor_maps

_FEWEST_VOXELS = 1500
_MOST_VOXELS = 15_000
_DECISIVE_Z = 4.0


def checked_gradients(
    series: Series, mask: Array, table_axes: Array, tensors: Array | None = None
) -> tuple[Series, str | None]:
    """The series, with its table mended if the data are clear; and a warning if it was wrong.

    `table_axes` are the world directions of the table's x, y and z, in columns. `tensors` is
    the weighted fit within the mask, if the caller has it.
    """
    if tensors is None:
        design = design_matrix(series.gradients, kurtosis=False, name=series.image.name)
        tensors = fit_tensors(series.image.data[mask], design, Estimator.WEIGHTED)[0]
    maps = tensor_maps(tensors)
    fibre = (maps["fa"] > 0.3) & ~maps["implausible"]
    directions = maps["v1"][fibre]
    # A phantom's few straight bundles can favour a wrong table by their shape alone.
    rounded = np.rint(6 * directions * np.sign(directions[:, 2:])).astype(int) + 6
    cells = np.bincount(rounded @ [169, 13, 1])
    if len(directions) < _FEWEST_VOXELS or np.sort(cells)[-20:].sum() > 0.5 * len(directions):
        return series, None
    voxels = np.argwhere(mask)[fibre]
    index = np.full(mask.shape, -1, np.int32)
    index[*voxels.T] = np.arange(len(voxels))
    stride = len(voxels) // _MOST_VOXELS + 1
    grid = series.image.grid
    to_steps = 1.5 * np.median(grid.spacing) * np.linalg.inv(grid.affine[:3, :3])

    # One row per axis, which NumPy goes through fastest.
    own, starts = directions[::stride].T.copy(), voxels[::stride].T.copy()
    every, last = directions.T.copy(), np.array(mask.shape)[:, None] - 1

    def bending(change: Array) -> Array:
        steps = to_steps @ table_axes @ change @ table_axes.T @ own
        ends = np.rint(np.hstack([starts + steps, starts - steps])).astype(int)
        scanned = np.clip(ends, 0, last)
        there = index[*scanned]
        cosines = (np.tile(own, 2) * every.take(there, axis=1)).sum(axis=0)
        sines = np.where(there < 0, 0.6, np.sqrt(np.clip(1 - cosines**2, 0, 0.36)))
        return np.where((scanned == ends).all(axis=0), sines, np.nan)

    flips = ((1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1))
    changes = [
        np.diag(signs) @ np.eye(3)[list(order)]
        for order, signs in product(permutations(range(3)), flips)
    ]
    scores = [bending(change) for change in changes]
    best, second = np.argsort([np.nanmean(score) for score in scores])[:2]
    if not _clearly_less(scores[best], scores[0]):
        return series, None
    if not _clearly_less(scores[best], scores[second]):
        return (
            series,
            "The gradient table seems flipped or swapped, but the data cannot tell how. Check v1.",
        )
    mended = series.gradients.directions @ (table_axes @ changes[best] @ table_axes.T).T
    names = ", ".join(
        "-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in changes[best]
    )
    warning = f"The gradient table does not fit the data; its x, y, z were replaced by {names}."
    return replace(series, gradients=Gradients(series.gradients.b_values, mended)), warning


def _clearly_less(first: Array, second: Array) -> bool:
    gain = (second - first)[np.isfinite(first + second)]
    return bool(
        gain.size > 100 and gain.mean() > _DECISIVE_Z * gain.std() / np.sqrt(gain.size) + 1e-3
    )
