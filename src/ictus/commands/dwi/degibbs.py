"""`ictus dwi degibbs`. It needs no gradient table."""

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import save_with_tables
from ictus.core.errors import InputError
from ictus.core.intensity import foreground
from ictus.diffusion.gibbs import remove_ringing
from ictus.io.gradients import partial_fourier_warnings, readout_of
from ictus.io.images import load_scan
from ictus.io.text import beside
from ictus.report.preprocessing import describe_deringing


@command("dwi degibbs")
def remove_gibbs(job: Job, dwi: ImageFile, *, slice_axis: int | None = None) -> None:
    """Remove Gibbs ringing. `slice_axis` (0, 1 or 2, as stored) is by default the sidecar's, or 2."""
    if slice_axis not in (None, 0, 1, 2):
        raise InputError("--slice-axis", f"{slice_axis} is no axis", "Give 0, 1 or 2")
    image = job.note(load_scan(dwi, series=True, fewest_slices=1))
    assert image.stored is not None
    axis = readout_of(beside(dwi, ".json"), image.stored, slice_axis)[0]
    data = remove_ringing(image.data, axis, floor=0)
    job.warnings += partial_fourier_warnings(beside(dwi, ".json"))
    save_with_tables(job, dwi, image.with_data(data))
    before, after = (volume.reshape(*image.grid.shape, -1)[..., 0] for volume in (image.data, data))
    frame = image.with_data(foreground(image.with_data(before)))
    job.section = describe_deringing(frame, before, after)
