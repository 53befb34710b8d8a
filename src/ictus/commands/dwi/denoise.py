"""`ictus dwi denoise` and `ictus dwi degibbs`. Neither needs a gradient table."""

import shutil
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Job, command
from ictus.core.errors import InputError
from ictus.core.image import Image
from ictus.core.intensity import foreground
from ictus.diffusion.denoise import denoise, without_rician_bias
from ictus.diffusion.gibbs import remove_ringing
from ictus.io.gradients import partial_fourier_warnings, readout_of
from ictus.io.images import load_scan
from ictus.io.text import beside
from ictus.report.diffusion import DENOISING, DERINGING, before_and_after
from ictus.report.model import Section, number


@command("dwi denoise")
def denoise_dwi(job: Job, dwi: Path, *, rician: bool = False) -> None:
    """MP-PCA denoising, with noise and SNR maps. `rician` also removes the noise floor's bias."""
    image = job.note(load_scan(dwi, series=True, fewest_slices=1))
    found = denoise(image)
    data = without_rician_bias(found.data, found.noise) if rician else found.data
    means = image.data[::2, ::2].mean(axis=(0, 1, 2))
    brightest = image.with_data(data[..., means.argmax()])
    head = foreground(brightest) & (found.noise > 0)
    head = head if head.any() else foreground(brightest)
    snr = np.divide(
        brightest.data, found.noise, out=np.zeros_like(found.noise), where=found.noise > 0
    )
    job.results = {
        "noise_median": np.median(found.noise[head]),
        "snr_b0_median": np.median(snr[head]),
    }
    _save(job, dwi, image.with_data(data))
    job.image("noise", found.noise, image)
    job.image("snr", snr, image)
    job.section = Section(
        "Denoising",
        f"The median SNR at b = 0 was {number(job.results['snr_b0_median'])}.",
        methods=[DENOISING],
    )
    before, after = (volume[..., means.argmin()] for volume in (image.data, data))
    job.section.evidence.append(
        before_and_after(
            "The darkest volume. The difference should show no anatomy.",
            image.with_data(head),
            before,
            after,
        )
    )


@command("dwi degibbs")
def remove_gibbs(job: Job, dwi: Path, *, slice_axis: int | None = None) -> None:
    """Remove Gibbs ringing. `slice_axis` (0, 1 or 2, as stored) is by default the sidecar's, or 2."""
    if slice_axis not in (None, 0, 1, 2):
        raise InputError("--slice-axis", f"{slice_axis} is no axis", "Give 0, 1 or 2")
    image = job.note(load_scan(dwi, series=True, fewest_slices=1))
    assert image.stored is not None
    axis = readout_of(beside(dwi, ".json"), image.stored, slice_axis)[0]
    data = np.maximum(remove_ringing(image.data, axis), 0)
    job.warnings += partial_fourier_warnings(beside(dwi, ".json"))
    _save(job, dwi, image.with_data(data))
    before, after = (volume.reshape(*image.grid.shape, -1)[..., 0] for volume in (image.data, data))
    frame = image.with_data(foreground(image.with_data(before)))
    job.section = Section("Gibbs ringing", "Ringing was removed.", methods=[DERINGING])
    job.section.evidence.append(before_and_after("The first volume.", frame, before, after))


def _save(job: Job, source: Path, image: Image) -> None:
    job.image("dwi", image.data, image)
    for suffix in (".bval", ".bvec", ".json"):
        if beside(source, suffix).is_file():
            shutil.copyfile(beside(source, suffix), job.path(f"dwi{suffix}"))
