"""`ictus dwi fit`."""

import numpy as np

from ictus.commands.shared.arguments import ImageFile, NumbersFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.noise import series_noise
from ictus.commands.shared.series import filled, frame_of, series_mask, with_checked_gradients
from ictus.core.choices import DiffusionModel, Estimator, WmtiSolver
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.runtime import announce, in_threads
from ictus.core.series import Series
from ictus.diffusion.fit import design_matrix, fit_counting_outliers
from ictus.diffusion.maps import UNITS, passes_white_matter_filter, tensor_maps
from ictus.diffusion.wmti import Solution, fit_wmti
from ictus.diffusion.wmti_regression import PRIOR, regress_wmti
from ictus.io.gradients import load_series
from ictus.io.packaged import human_atlas
from ictus.report.diffusion import describe_fit

# Above these b-values (s/mm^2) the model's series no longer describes the signal.
_HIGHEST_B = {DiffusionModel.DTI: 1500, DiffusionModel.DKI: 3100, DiffusionModel.WMTI: 3100}


@command("dwi fit")
def fit_dwi(
    job: Job,
    dwi: ImageFile,
    *,
    bval: NumbersFile | None = None,
    bvec: NumbersFile | None = None,
    model: DiffusionModel | None = None,
    estimator: Estimator = Estimator.WEIGHTED,
    mask: ImageFile | None = None,
    noise: ImageFile | None = None,
    wmti_solver: WmtiSolver = WmtiSolver.EXACT,
    keep_gradients: bool = False,
) -> None:
    """Tensor, kurtosis or WMTI-Watson maps; by default, the fullest model that the shells allow.

    Diffusivities are in um^2/ms, and `v1` is in world axes. RESTORE needs the `noise` map from
    before denoising. Without one it takes that which ictus wrote with `dwi`, or estimates one.
    So does the `wmti_solver` regression, which errs less in noise, but leans on a prior.
    """
    if mask is None:
        job.background.start(lambda: human_atlas().coarse.interior)
    series = load_series(dwi, bval, bvec)
    job.note(series.image)
    model = model or _fullest_model(series)
    used = _usable_volumes(job, series, model)
    design = design_matrix(
        series.gradients.subset(used), kurtosis=model is not DiffusionModel.DTI, name=str(dwi)
    )
    inside, _ = series_mask(job, series, mask)
    level, regressed = None, wmti_solver is WmtiSolver.REGRESSION
    if regressed and model is not DiffusionModel.WMTI:
        raise InputError(
            "--wmti-solver", f"does not go with the model {model}", "WMTI needs two non-zero shells"
        )
    if regressed or estimator is Estimator.RESTORE:
        level = series_noise(job, dwi, series, used, design, inside, noise)
        job.results |= {"noise_median": np.median(level.sigma), "noise_source": level.source}
    series = series if used.all() else series.subset(used)
    signals, sigma = series.image.data[inside], None if level is None else level.sigma

    announce("Fitting")
    parameters, failed, rejected = fit_counting_outliers(signals, design, estimator, sigma)
    plain = model is DiffusionModel.DTI and estimator is Estimator.WEIGHTED
    series = with_checked_gradients(
        job, series, inside, keep=keep_gradients, tensors=parameters if plain else None
    )
    if job.results["gradients_mended"]:
        design = design_matrix(series.gradients, kurtosis=model is not DiffusionModel.DTI)
        parameters, failed, rejected = fit_counting_outliers(signals, design, estimator, sigma)
    fitted = inside & ~filled(failed, inside)
    if not fitted.any():
        raise InputError(dwi, "has no signal inside the mask", "Check the mask")
    maps = tensor_maps(parameters[~failed])
    white = (maps["fa"] > 0.3) & ~maps["implausible"]
    if estimator is Estimator.RESTORE:
        maps["outliers"] = rejected[~failed]
        job.results["rejected_percent"] = 100 * maps["outliers"].mean() / len(design)
    if model is not DiffusionModel.DTI:
        maps["wm_filter"] = passes_white_matter_filter(maps["md"], maps["mk"], maps["rk"])
    if model is DiffusionModel.WMTI:
        announce("Solving WMTI-Watson")
        main, other = (fit_wmti(maps, axon_faster=branch) for branch in (True, False))
        if regressed and level is not None:
            snr = maps["s0"] / np.maximum(level.sigma[~failed], 1e-20)
            main = regress_wmti(
                parameters[~failed], snr, series.gradients, estimator, floored=level.floored
            )
            job.results["wmti_prior_percent"] = {
                name: 100 * np.median(main[f"prior_share_{name}"][white if white.any() else ...])
                for name in PRIOR
            }
        job.results["wmti_solver"] = wmti_solver
        for prefix, branch in (("", main), ("branch2_", other)):
            # The regression does not rest on the kurtosis maps, whose clipping `implausible` marks.
            sound = ~maps["implausible"] | (branch["solution"] == Solution.REGRESSED)
            branch["valid"] = (branch["solution"] != Solution.ON_BOUND) & sound
            maps |= {prefix + name: values for name, values in branch.items()}
        job.results["wmti_valid_in_white_matter_percent"] = (
            100 * maps["valid"][white].mean() if white.any() else None
        )

    job.results |= {
        "model": model,
        "estimator": estimator,
        "b_values_used": np.unique(series.gradients.shells),
        "failed_voxels": failed.sum(),
        "implausible_percent": 100 * maps["implausible"].mean(),
        **{
            f"{n}_median_{UNITS.get(n, '')}".rstrip("_"): np.median(maps[n])
            for n in ("fa", "md", "mk")
            if n in maps
        },
    }
    if job.results["implausible_percent"] > 10:
        job.warnings.append(
            f"{job.results['implausible_percent']:.0f} % of the voxels have implausible tensors; "
            "try --estimator constrained."
        )
    laid_out = in_threads(lambda values: filled(values, fitted), maps.values())
    volumes = dict(zip(maps, laid_out, strict=True))
    for name, volume in (volumes | {"mask": fitted, "failed": inside & ~fitted}).items():
        job.image(name, volume, series.image)
    job.section = describe_fit(frame_of(series.image, fitted), volumes, job.results)


def _fullest_model(series: Series) -> DiffusionModel:
    try:
        design_matrix(
            series.gradients.subset(series.gradients.shells <= _HIGHEST_B[DiffusionModel.DKI]),
            kurtosis=True,
        )
    except (InputError, ValueError):
        return DiffusionModel.DTI
    return DiffusionModel.WMTI


def _usable_volumes(job: Job, series: Series, model: DiffusionModel) -> Array:
    """Higher shells are left out, as long as enough remains."""
    gradients = series.gradients
    low = gradients.shells <= _HIGHEST_B[model]
    if low.all():
        return low
    try:
        design_matrix(gradients.subset(low), kurtosis=model is not DiffusionModel.DTI)
    except (InputError, ValueError):
        job.warnings.append(
            f"At b = {gradients.shells.max():g}, this model's diffusivities come out too low."
        )
        return np.ones_like(low)
    job.warnings.append(
        f"Volumes above b = {_HIGHEST_B[model]} were left out: the model does not hold there."
    )
    return low
