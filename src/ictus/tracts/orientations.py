"""From a diffusion series to orientation distributions and their peaks, by any of the models."""

from dataclasses import dataclass

import numpy as np

from ictus.core.choices import Estimator, FibreModel
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.runtime import announce
from ictus.core.series import Series
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.maps import tensor_maps
from ictus.io.gradients import fsl_to_world
from ictus.tracts.deconvolution import Response, deconvolve
from ictus.tracts.odf import above_floor, dsi, lattice_points, qball, sharpened
from ictus.tracts.peaks import find_peaks
from ictus.tracts.response import estimate_response


@dataclass(frozen=True, eq=False)
class Orientations:
    """One row per voxel of the mask. `tissues` and `response` belong to deconvolution."""

    coefficients: Array
    tissues: dict[str, Array]
    response: Response | None = None

    def distribution(self, sharpening: float = 0.0) -> Array:
        """An FOD as it is; an ODF sharpened, less its floor, and scaled so that white matter nears 1."""
        if self.response is not None:
            return self.coefficients
        lifted = above_floor(sharpened(self.coefficients, sharpening))
        usual = np.percentile(
            np.linalg.norm(find_peaks(lifted[:: len(lifted) // 5000 + 1])[:, 0], axis=1), 90
        )
        return lifted / np.float32(usual or 1)


def estimate_orientations(
    series: Series,
    mask: Array,
    model: FibreModel,
    *,
    lesion: Array | None = None,
    single_tissue: bool = False,
) -> Orientations:
    signals, gradients, name = series.image.data[mask], series.gradients, series.image.name
    announce("Estimating fibre orientations")
    if model is FibreModel.DSI:
        return Orientations(
            dsi(signals, gradients, fsl_to_world(series.image.stored or series.image.grid), name),
            {},
        )
    if model is FibreModel.QBALL:
        return Orientations(qball(signals, gradients, name), {})
    multi_tissue = not single_tissue and len(np.unique(gradients.shells)) >= 3
    response = estimate_response(
        series, mask if lesion is None else mask & ~lesion, multi_tissue=multi_tissue
    )
    solved = deconvolve(signals, gradients, response)
    size = solved.shape[1] - len(response.isotropic)
    tissues = dict(zip(response.isotropic, np.maximum(solved[:, size:].T, 0), strict=True))
    return Orientations(np.ascontiguousarray(solved[:, :size]), tissues, response)


def low_shell_maps(series: Series, mask: Array) -> dict[str, Array]:
    """The tensor's maps in the mask, from the shells at which it holds."""
    gradients = series.gradients
    low = gradients.shells <= max(1500, gradients.shell_values[0])
    design = design_matrix(gradients.subset(low), kurtosis=False)
    return tensor_maps(fit_tensors(series.image.data[mask][:, low], design, Estimator.WEIGHTED)[0])


def has_lattice(series: Series) -> bool:
    try:
        lattice_points(series.gradients, fsl_to_world(series.image.stored or series.image.grid))
    except InputError:
        return False
    return True
