"""A group's fibre orientations in one space (Raffelt 2011), and each scan's fibre density in its tracts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ictus.core.errors import InputError
from ictus.core.filters import blur_within
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import sample
from ictus.core.runtime import in_chunks
from ictus.core.series import Series, spread_directions
from ictus.core.streamlines import Streamlines, flat_voxels
from ictus.core.transform import Transform
from ictus.register.average import Member
from ictus.register.turning import local_matrices
from ictus.tracts.deconvolution import ORDER, Response
from ictus.tracts.harmonics import degrees, harmonics

_AXES = spread_directions(64)
_LEAST_VISITS = 0.005  # of a tract's streamlines


@dataclass(frozen=True, eq=False)
class Scan:
    """`fod` has a row for each voxel of `mask`; `b0` is level."""

    b0: Image
    mask: Array
    lesion: Array
    fod: Array

    def volume(self, values: Array) -> Image:
        data = np.zeros(self.mask.shape, np.float32)
        data[self.mask] = values
        return self.b0.with_data(data)

    @property
    def member(self) -> Member:
        """The warp is led by what does not turn: the FOD's size and its anisotropy."""
        anisotropy = np.linalg.norm(self.fod[:, degrees(ORDER) == 2], axis=1)
        return Member(
            [self.b0, self.volume(np.maximum(self.fod[:, 0], 0)), self.volume(anisotropy)],
            self.lesion,
        )

    def at(self, points: Array) -> tuple[Array, Array]:
        """The FOD at world points, and whether each lies in sound brain."""
        seen = sample(self.b0.with_data(self.mask & ~self.lesion), points.T) > 0.9
        return np.column_stack([sample(self.volume(part), points.T) for part in self.fod.T]), seen


def levelled(series: Series, healthy: Array, unit_mm: float) -> Series:
    """Over a smooth b0 of the tissue, so that neither the coil nor the gain passes for density."""
    b0, gradients = series.b0.data, series.gradients
    kept = series.mean(gradients.shells == gradients.shell_values[0]).data / np.maximum(b0, 1e-30)
    tissue = healthy & (kept > 0.8 * np.median(kept[healthy]))
    logs = np.log(np.maximum(b0, 1e-3 * np.median(b0[healthy])))
    level = np.zeros_like(logs)
    for _ in range(4):  # a blur alone flattens a steep fall near the edge
        level += blur_within(logs - level, tissue, 35 * unit_mm / series.image.grid.spacing)
    return series.with_data(
        series.image.data
        / np.exp(np.clip(level, *np.percentile(logs[healthy], (0.1, 99.9))))[..., None]
    )


def mean_response(responses: Sequence[Response], names: Sequence[str]) -> Response:
    first = responses[0]
    for response, name in zip(responses, names, strict=True):
        if response.shells.shape != first.shells.shape or not np.allclose(
            response.shells, first.shells, rtol=0.05
        ):
            raise InputError(
                name, f"has other b-values than {names[0]}", "Give series of one protocol"
            )
    tissues = {
        tissue: [r.isotropic[tissue] for r in responses if tissue in r.isotropic]
        for tissue in ("grey", "csf")
    }
    isotropic = {tissue: np.mean(own, axis=0) for tissue, own in tissues.items() if own}
    return Response(first.shells, np.mean([r.white for r in responses], axis=0), isotropic)


def reoriented(fod: Array, matrices: Array) -> Array:
    """Each FOD as a sum of spikes, whose axes its own matrix then turns (Raffelt 2012)."""
    unmixing = np.linalg.pinv(harmonics(_AXES, ORDER)).astype(np.float32)

    def turn(rows: Array, own: Array) -> Array:
        axes = _AXES.astype(np.float32) @ own.swapaxes(1, 2)
        axes /= np.linalg.norm(axes, axis=2, keepdims=True)
        return ((rows @ unmixing)[:, None] @ _monomials(axes))[:, 0]

    # On the sphere, the even harmonics span the same functions as the monomials of the top degree.
    to_harmonics = np.linalg.lstsq(_monomials(_AXES), harmonics(_AXES, ORDER), rcond=None)[0]
    return (in_chunks(turn, fod, matrices, size=512) @ to_harmonics).astype(np.float32)


def _monomials(axes: Array) -> Array:
    x, y, z = (
        np.cumprod(np.stack([np.ones_like(part), *[part] * ORDER], axis=-1), axis=-1)
        for part in np.moveaxis(axes, -1, 0)
    )
    i, j = np.array([(i, j) for i in range(ORDER + 1) for j in range(ORDER + 1 - i)]).T
    return x[..., i] * y[..., j] * z[..., ORDER - i - j]


def mean_fod(
    scans: Sequence[Scan], to_template: Sequence[Transform], grid: Grid, mask: Array
) -> Array:
    """A row for each voxel of the template's mask."""
    points = grid.to_world(np.argwhere(mask))
    total, counts = (
        np.zeros((len(points), len(degrees(ORDER))), np.float32),
        np.zeros(len(points), np.float32),
    )
    for scan, transform in zip(scans, to_template, strict=True):
        sources = transform.inverse().move_points(points)
        fod, seen = scan.at(sources)
        total[seen] += reoriented(
            fod[seen], local_matrices(transform, sources[seen], float(grid.spacing.min()))
        )
        counts += seen
    return total / np.maximum(counts, 1)[:, None]


def fixels_of(lines: Streamlines, peaks: Array, grid: Grid) -> tuple[Array, Array]:
    """The places and directions of the peaks, shaped (x, y, z, peak, xyz), that a tract follows."""
    voxels = flat_voxels(lines.points, grid)
    used = (voxels >= 0) & lines.steps.any(axis=1)
    units = peaks.reshape(-1, *peaks.shape[3:])
    units = units / (np.linalg.norm(units, axis=2, keepdims=True) + 1e-12)
    nearest = np.abs(np.einsum("npi,ni->np", units[voxels[used]], lines.steps[used])).argmax(axis=1)
    fixels, visits = np.unique(voxels[used] * units.shape[1] + nearest, return_counts=True)
    voxel, peak = np.divmod(fixels[visits >= 2 * _LEAST_VISITS * len(lines)], units.shape[1])
    real = units[voxel, peak].any(axis=1)
    return grid.to_world(np.column_stack(np.unravel_index(voxel[real], grid.shape))), units[
        voxel, peak
    ][real]


def fibre_density(scan: Scan, to_template: Transform, points: Array, directions: Array) -> Array:
    """The scan's FOD along each of the template's fixels; NaN where it shows no sound brain."""
    back = to_template.inverse()
    fod, seen = scan.at(back.move_points(points))
    own = (local_matrices(back, points, float(scan.b0.grid.spacing.min())) @ directions[..., None])[
        ..., 0
    ]
    amplitudes = (fod * harmonics(own / np.linalg.norm(own, axis=1, keepdims=True), ORDER)).sum(
        axis=1
    )
    return np.where(seen, np.maximum(amplitudes, 0), np.nan)
