"""Tissue responses from the data (after Tournier 2013 and Dhollander 2016)."""

import numpy as np

from ictus.core.choices import Estimator
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.morphology import erode
from ictus.core.series import Gradients, Series
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.maps import tensor_maps
from ictus.tracts.deconvolution import ORDER, Response, deconvolve
from ictus.tracts.harmonics import zonal
from ictus.tracts.peaks import find_peaks

_CANDIDATES, _CHOSEN = 40_000, 300
_FEWEST_ISOTROPIC = 10


def estimate_response(series: Series, healthy: Array, *, multi_tissue: bool) -> Response:
    """From the voxels of `healthy` that hold the purest single fibre, grey matter and fluid."""
    spacing, gradients = series.image.grid.spacing, series.gradients
    core = erode(healthy, 2 * spacing.min(), spacing)
    signals = series.image.data[core if core.sum() > 10 * _CHOSEN else healthy]
    design = design_matrix(gradients, kurtosis=False, name=series.image.name)
    maps = tensor_maps(fit_tensors(signals, design, Estimator.WEIGHTED)[0])
    # Noise looks anisotropic where there is little signal.
    sound = ~maps["implausible"] & (maps["s0"] > 0.3 * np.median(maps["s0"]))
    ranked = np.argsort(-maps["fa"] * sound)[: min(_CANDIDATES, max(len(signals) // 4, 1))]
    if maps["fa"][ranked[0]] * sound[ranked[0]] < 0.2:
        raise InputError(
            series.image.name, "holds no white matter to take a response from", "Check the mask"
        )
    candidates, count = signals[ranked], min(_CHOSEN, max(len(ranked) // 4, 1))
    top, fibres = gradients.shell_values[-1:], maps["v1"][ranked]
    for _ in range(2):
        single = Response(top, _zonal_fit(candidates[:count], fibres[:count], gradients, top), {})
        peaks = find_peaks(deconvolve(candidates, gradients, single))
        first, second = np.maximum(np.linalg.norm(peaks[:, :2], axis=2), 1e-9).T
        best = np.argsort(-np.sqrt(first) * (1 - second / first) ** 2)[: 10 * count]
        candidates, fibres = candidates[best], peaks[best, 0] / first[best, None]
    shells = np.unique(gradients.shells) if multi_tissue else top
    isotropic = {}
    if multi_tissue:
        md, even = maps["md"], sound & (maps["fa"] < 0.2)
        usual = np.median(md[ranked[: 10 * _CHOSEN]])
        fluid = even & (md > max(1.8 * usual, np.percentile(md, 97)))
        for name, voxels in (
            ("grey", even & (md > 0.8 * usual) & (md < 1.4 * usual)),
            ("csf", fluid),
        ):
            if voxels.sum() >= _FEWEST_ISOTROPIC:
                isotropic[name] = np.array(
                    [signals[voxels][:, gradients.shells == b].mean() for b in shells]
                )
    return Response(
        shells, _zonal_fit(candidates[:count], fibres[:count], gradients, shells), isotropic
    )


def _zonal_fit(signals: Array, fibres: Array, gradients: Gradients, shells: Array) -> Array:
    rows = np.zeros((len(shells), ORDER // 2 + 1))
    for row, b in zip(rows, shells, strict=True):
        members = gradients.shells == b
        design = zonal((fibres @ gradients.directions[members].T).ravel(), ORDER if b else 0)
        row[: design.shape[1]] = np.linalg.lstsq(design, signals[:, members].ravel(), rcond=1e-4)[0]
    return rows
