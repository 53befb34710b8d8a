"""`ictus dwi preproc`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ictus.anatomy.animal import cut_out_brain
from ictus.anatomy.bias import estimate_shading
from ictus.anatomy.brain import Brain
from ictus.anatomy.headers import at_size_of, at_true_size
from ictus.commands.shared.arguments import ImageFile, NumbersFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import save_series, series_mask, with_checked_gradients
from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Array, Grid, Image, apply_matrix, bounding_box
from ictus.core.resample import resample
from ictus.core.series import PhaseEncoding, Series
from ictus.core.transform import IDENTITY, Transform
from ictus.diffusion.anatomical_field import field_from_anatomy
from ictus.diffusion.denoise import FEWEST_VOLUMES, denoise, without_rician_bias
from ictus.diffusion.gibbs import remove_ringing
from ictus.diffusion.joining import joined
from ictus.diffusion.masking import diffusion_mask, mask_by_intensity, trace_of
from ictus.diffusion.preprocess import Alignment, align_series, average_repetitions
from ictus.diffusion.susceptibility import Field, field_from_reversed
from ictus.io.atlas_folder import load_atlas, reference_atlas
from ictus.io.gradients import (
    load_reversed_b0,
    load_series,
    partial_fourier_warnings,
    phase_encoding,
)
from ictus.io.images import load_scan
from ictus.io.text import beside
from ictus.register.alignment import HeadScan
from ictus.register.linear import pose
from ictus.report.preprocessing import describe_preprocessing, preprocessing_methods

_USUAL_READOUT_S = 0.05


@command("dwi preproc")
def preprocess_dwi(
    job: Job,
    dwi: ImageFile,
    *,
    bval: NumbersFile | None = None,
    bvec: NumbersFile | None = None,
    sidecar: Path | None = None,
    join: Sequence[ImageFile] = (),
    reverse: ImageFile | None = None,
    anatomy: ImageFile | None = None,
    mask: ImageFile | None = None,
    atlas: Path | None = None,
    phase_direction: str | None = None,
    average: bool = False,
    skip_denoise: bool = False,
    skip_degibbs: bool = False,
    skip_motion: bool = False,
    keep_gradients: bool = False,
    remove_bias: bool = False,
    to_mni: bool = False,
) -> None:
    """Denoise, dering, undistort and align a diffusion series, with one resampling.

    The susceptibility field comes from `reverse` (a b0 or series with the opposite phase
    encoding), or else from `anatomy` (a T2 or T1). `phase_direction` is i, j or k, with a minus for
    the reverse, where the sidecar gives none. `average` merges repeated volumes first. An animal
    needs its `atlas` folder. `join` are further shells or runs on the same grid, with their tables beside them.
    """
    raw = load_series(dwi, bval, bvec, sidecar)
    if join:
        others = [load_series(path, needs_directions=False) for path in join]
        for other in others:
            job.note(other.image)
        raw = joined(raw, others)
        del others, other
    head = job.head(reference_atlas(None if atlas is None else load_atlas(atlas)))
    species = head.atlas.species
    if (anatomy and not reverse and not species.undistorted_by_anatomy) or (
        to_mni and head.atlas.space != "mni"
    ):
        raise InputError("--anatomy and --to-mni", "are for people", "Leave them out for an animal")
    phase = _phase_of(job, raw, phase_direction)
    opposite = None if reverse is None else load_reversed_b0(reverse, replace(raw, phase=phase))
    raw = replace(raw, image=at_size_of(at_true_size(raw.b0, head.atlas), raw.image))
    job.note(raw.image)
    if opposite is not None:
        opposite = at_size_of(raw.image, opposite[0]), opposite[1]
    structural = None if anatomy is None or reverse else job.note(load_scan(anatomy))
    series = average_repetitions(raw) if average else raw
    # A b0 is too distorted to place an atlas on: a rough mask serves until that is mended.
    mask_later = species.masked_on is Contrast.B0 and mask is None
    brain, placed = None, IDENTITY
    if mask_later:
        blob = cut_out_brain(series.b0, head.atlas)
        brain_mask = resample(blob.with_data(blob.data > 0), series.image.grid).data > 0.5
    else:
        brain_mask, brain = series_mask(job, series, mask, head)
    if structural is not None:
        aligned = head.align(head.with_brain(structural), HeadScan(series.b0, brain_mask))
        placed = job.placed("The anatomical scan", aligned)
    series = with_checked_gradients(job, series, brain_mask, keep=keep_gradients)
    before, noise = trace_of(series), None
    # Averaging magnitudes lessens the noise, but leaves the floor of a single repetition.
    floor = np.float32(np.sqrt(raw.gradients.weighted.sum() / series.gradients.weighted.sum()))
    del raw

    if not skip_denoise and series.image.data.shape[3] >= FEWEST_VOLUMES:
        denoised = denoise(series.image)
        series, noise = (
            series.with_data(without_rician_bias(denoised.data, floor * denoised.noise)),
            denoised.noise,
        )
        del denoised
    if not skip_degibbs:
        series = series.with_data(remove_ringing(series.image.data, series.slice_axis, floor=0))
        job.warnings += partial_fourier_warnings(sidecar or beside(dwi, ".json"))

    field = None
    if opposite is not None:
        field = _reversed_field(job, series, *opposite, phase, brain_mask, dering=not skip_degibbs)
    elif structural is not None:
        field = field_from_anatomy(trace_of(series), head.brain(structural), phase.axis, placed)
        job.warnings.append(
            "With no reversed scan, distortion near the sinuses is only partly corrected."
        )
    else:
        job.warnings.append(
            "Susceptibility distortion was not corrected: there is no reversed or anatomical scan."
        )

    alignment = align_series(series, brain_mask, phase.axis, field, still=skip_motion)
    result = alignment.apply(series.image.grid, IDENTITY)
    if brain is not None:
        brain = _corrected_brain(brain, alignment, trace_of(result))
        brain_mask = brain.mask
    elif mask_later:
        brain_mask, brain = diffusion_mask(result, head)
    elif mask is None:
        brain_mask = mask_by_intensity(result)
    if brain is None and (remove_bias or to_mni):
        brain = head.brain(result.b0 if species.masked_on is Contrast.B0 else trace_of(result))
    if brain is not None:  # a slab of the brain is no fault in a diffusion scan
        job.doubt([warning for warning in brain.warnings if "covers only" not in warning])
    _measure(job, alignment, brain_mask, noise)
    methods = preprocessing_methods(
        denoised=noise is not None,
        deringed=not skip_degibbs,
        field_from="reversed" if reverse else "anatomy" if anatomy else None,
        moved=not skip_motion,
    )
    job.section = describe_preprocessing(
        alignment, before, trace_of(result), brain_mask, job.results, methods
    )
    _save(
        job,
        alignment,
        result,
        brain_mask,
        brain,
        noise,
        phase,
        remove_bias=remove_bias,
        to_mni=to_mni,
    )


def _corrected_brain(brain: Brain, alignment: Alignment, trace: Image) -> Brain:
    """The brain that was found in the series as acquired, carried along with its voxels."""
    mask = alignment.carry(brain.mask)
    moved = Transform.from_matrix(alignment.geometry.motion(alignment.usual_parameters))
    to_atlas = brain.to_atlas.after_rigid(moved)
    shading = estimate_shading(trace, mask, to_atlas, brain.atlas)
    return replace(brain, scan=trace, mask=mask, shading=shading, to_atlas=to_atlas)


def _phase_of(job: Job, series: Series, given: str | None) -> PhaseEncoding:
    assert series.image.stored is not None
    if given is not None:
        phase = phase_encoding(given, series.image.stored, "--phase-direction")
        return replace(phase, readout_s=series.phase.readout_s if series.phase else None)
    if series.phase is None:
        job.warnings.append(
            "No phase-encoding direction is stated; the second stored axis was assumed."
        )
    return series.phase or replace(phase_encoding("j", series.image.stored, ""), sign=0)


def _reversed_field(
    job: Job,
    series: Series,
    reverse: Image,
    readout_ratio: float,
    phase: PhaseEncoding,
    brain: Array,
    *,
    dering: bool,
) -> Field:
    job.note(reverse)
    # The first b0 is the one whose head position all volumes are brought to.
    b0 = series.image.with_data(series.image.data[..., series.gradients.shells.argmin()].copy())
    if dering:
        reverse = reverse.with_data(remove_ringing(reverse.data, series.slice_axis, floor=0))
    field, aligned = field_from_reversed(b0, reverse, phase.axis, readout_ratio)
    after = field.unwarp(b0).data - field.unwarp(aligned, -readout_ratio).data
    left = float(
        np.sum(after[brain] ** 2) / max(np.sum((b0.data - aligned.data)[brain] ** 2), 1e-30)
    )
    job.results["b0_difference_reduction_percent"] = 100 * (1 - left)
    if left > 0.6:
        job.warnings.append(
            f"The correction removes only {1 - left:.0%} of the two b0s' difference. Check that "
            "--reverse has the opposite phase encoding, along the stated axis."
        )
    return field


def _measure(job: Job, alignment: Alignment, brain: Array, noise: Array | None) -> None:
    rows, series = alignment.table(), alignment.series
    job.table("motion", rows)
    moves = [row["displacement_mm"] for row in rows]
    measured = alignment.parameters.any()
    job.results |= {
        "motion_mean_mm": np.mean(moves) if measured else None,
        "motion_max_mm": max(moves) if measured else None,
        "dropped_slices": alignment.dropped.sum(),
        "snr_b0_median": None
        if noise is None
        else np.median((series.b0.data / np.maximum(noise, 1e-20))[brain]),
    }
    if max(moves) > 2 * series.image.grid.spacing.mean():
        job.warnings.append(f"The head moved by up to {max(moves):.1f} mm.")
    if alignment.dropped.mean() > 0.03:
        job.warnings.append(f"{alignment.dropped.mean():.0%} of the slices had lost their signal.")


def _save(
    job: Job,
    alignment: Alignment,
    result: Series,
    mask: Array,
    brain: Brain | None,
    noise: Array | None,
    phase: PhaseEncoding,
    *,
    remove_bias: bool,
    to_mni: bool,
) -> None:
    native, field = result.image, alignment.geometry.field
    maps = {"brain_mask": mask, "noise": noise, "fieldmap": np.zeros(mask.shape, np.float32)}
    if brain is not None:
        maps["bias_field"] = brain.bias
    if field is not None:
        if not (phase.sign and phase.readout_s):
            job.warnings.append(
                "The field map's sign or scale in Hz is assumed; the correction does not depend on them."
            )
        mm_per_hz = (
            native.grid.spacing[phase.axis]
            * (phase.sign or 1)
            * (phase.readout_s or _USUAL_READOUT_S)
        )
        maps["fieldmap"] = field.shift_mm.data / mm_per_hz
    moved = IDENTITY
    if to_mni and brain is not None:
        grid, moved = _mni_placing(brain, float(native.grid.spacing.min()))
        result = alignment.apply(grid, moved)
        job.transform(moved, "scan", "mni")
    placed = {
        n: resample(native.with_data(v), result.image.grid, moved).data
        for n, v in maps.items()
        if v is not None
    }
    if remove_bias:
        bias = np.where(placed["bias_field"] > 0, placed["bias_field"], 1)
        result = result.with_data(result.image.data / bias[..., None])
        placed |= {"noise": placed["noise"] / bias} if "noise" in placed else {}
    save_series(job, result)
    job.image("trace", trace_of(result).data, result.image)
    for name, volume in placed.items():
        job.image(name, volume > 0.5 if name == "brain_mask" else volume, result.image)


def _mni_placing(brain: Brain, voxel_mm: float) -> tuple[Grid, Transform]:
    """The rigid part of the brain's affine, and the template's box in the series' own voxels."""
    affine, template = brain.to_atlas.matrix, brain.atlas.mask
    left, _, right = np.linalg.svd(affine[:3, :3])
    box = template.grid.cropped(bounding_box(template.data, 5))
    rigid = pose(left @ right, apply_matrix(np.linalg.inv(affine), box.centre), box.centre)
    return box.with_spacing(voxel_mm), Transform.from_matrix(rigid)
