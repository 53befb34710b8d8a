"""`ictus dwi fod`."""

from ictus.commands.shared.arguments import ImageFile, NumbersFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, frame_of, series_mask, with_checked_gradients
from ictus.core.choices import FibreModel
from ictus.core.errors import InputError
from ictus.io.gradients import load_series
from ictus.io.images import load_mask
from ictus.report.fibres import describe_orientations
from ictus.tracts.orientations import estimate_orientations
from ictus.tracts.peaks import find_peaks


@command("dwi fod")
def estimate_fod(
    job: Job,
    dwi: ImageFile,
    *,
    bval: NumbersFile | None = None,
    bvec: NumbersFile | None = None,
    model: FibreModel = FibreModel.CSD,
    mask: ImageFile | None = None,
    lesion: ImageFile | None = None,
    single_tissue: bool = False,
    sharpening: float = -0.75,
    keep_gradients: bool = False,
) -> None:
    """Orientation distributions in MRtrix's harmonics, and their three largest peaks in world axes.

    Deconvolution is multi-tissue where the shells allow, and takes its response outside the
    `lesion`. `sharpening`, from 0 to -3, is for DSI and Q-ball.
    """
    if not -3 <= sharpening <= 0:
        raise InputError("--sharpening", f"{sharpening:g} is out of range", "Give 0 (none) to -3")
    series = load_series(dwi, bval, bvec)
    image = job.note(series.image)
    damage = None if lesion is None else job.note(load_mask(lesion, series.b0)).data
    inside, _ = series_mask(job, series, mask)
    series = with_checked_gradients(job, series, inside, keep=keep_gradients)
    found = estimate_orientations(series, inside, model, lesion=damage, single_tissue=single_tissue)
    fod = found.distribution(sharpening)
    peaks = filled(find_peaks(fod), inside)
    job.image("fod", filled(fod, inside), image)
    job.image("peaks", peaks.reshape(*inside.shape, -1), image)
    job.image("mask", inside, image)
    for name, share in found.tissues.items():
        job.image(name, filled(share, inside), image)
    if found.response is None:
        job.image(
            "plain_peaks",
            filled(find_peaks(found.distribution()).reshape(len(fod), -1), inside),
            image,
        )
    else:
        job.results["response"] = {
            "b_values": found.response.shells,
            "white": found.response.white,
            **found.response.isotropic,
        }
    job.results["model"] = model
    job.section = describe_orientations(frame_of(image, inside), peaks, model)
