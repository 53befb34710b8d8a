"""`ictus dwi denoise`. It needs no gradient table."""

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import save_with_tables
from ictus.core.intensity import foreground
from ictus.diffusion.denoise import denoise, without_rician_bias
from ictus.io.images import load_scan
from ictus.report.preprocessing import describe_denoising


@command("dwi denoise")
def denoise_dwi(job: Job, dwi: ImageFile, *, rician: bool = False) -> None:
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
    save_with_tables(job, dwi, image.with_data(data))
    job.image("noise", found.noise, image)
    job.image("snr", snr, image)
    before, after = (volume[..., means.argmin()] for volume in (image.data, data))
    job.section = describe_denoising(
        image.with_data(head), before, after, job.results["snr_b0_median"]
    )
