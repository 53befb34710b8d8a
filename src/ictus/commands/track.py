"""`ictus track`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import (
    load_peaks,
)
from ictus.core.choices import Algorithm, TractFormat
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.runtime import announce
from ictus.core.streamlines import Streamlines
from ictus.io.images import load_image, load_mask
from ictus.io.tractograms import write_streamlines
from ictus.report.fibres import describe_streamlines
from ictus.tracts.harmonics import order_of
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tracking import Fibres, Limits, Regions, Tracking
from ictus.tracts.walking import MOST_INCLUDES

_ATTEMPTS_PER_STREAMLINE = 200
_MOST_STEPS = 10_000


@command("track")
def track_fibres(
    job: Job,
    fod: ImageFile,
    *,
    algorithm: Algorithm = Algorithm.PROBABILISTIC,
    plain_peaks: ImageFile | None = None,
    seeds: ImageFile | None = None,
    include: Sequence[ImageFile] = (),
    exclude: Sequence[ImageFile] = (),
    mask: ImageFile | None = None,
    white_matter: ImageFile | None = None,
    count: int = 10_000,
    step_mm: float | None = None,
    angle_degrees: float = 45.0,
    cutoff: float = 0.1,
    min_length_mm: float | None = None,
    max_length_mm: float | None = None,
    random_seed: int = 0,
    file_format: TractFormat = TractFormat.TCK,
) -> None:
    """Streamlines through an FOD, or through a peaks image of 3, 9 or 12 volumes.

    By default they are seeded anywhere, step half a voxel, and run from 5 to 100 voxels.
    Double-ODF tracking also takes `plain_peaks`, as `estimate_fod` writes them.
    """
    image = load_image(fod, series=True)
    frame = image.with_data(np.asarray(image.data.reshape(*image.grid.shape, -1).any(axis=-1)))
    voxel_mm = float(np.prod(image.grid.spacing) ** (1 / 3))
    step, shortest, longest = (
        voxel_mm * usual if given is None else given
        for given, usual in ((step_mm, 0.5), (min_length_mm, 5), (max_length_mm, 100))
    )
    if not (
        count > 0
        and 0 < angle_degrees <= 90
        and cutoff > 0
        and 0 <= shortest < longest
        and 0 < step < longest < _MOST_STEPS * step
        and random_seed >= 0
        and len(include) <= MOST_INCLUDES
    ):
        raise InputError(
            "track",
            "a limit is out of range",
            "Give a positive count, step and cutoff, an angle up to 90, and a minimum length below the maximum",
        )

    def region(path: Path) -> Array:
        found = job.note(load_mask(path, frame)).data
        if not (found & frame.data).any():
            raise InputError(path, "is empty, or lies off the brain", "Give a region inside it")
        return found

    inside = frame.data if mask is None else frame.data & region(mask)
    fibres = _fibres(image, inside, algorithm, plain_peaks)
    barred = [load_mask(path, frame).data for path in exclude]
    regions = Regions(
        inside if seeds is None else region(seeds),
        [region(path) for path in include],
        np.any(barred, axis=0) if barred else None,
        white=region(white_matter) if white_matter else fibres.strong(3 * cutoff),
    )
    limits = Limits(step, angle_degrees, cutoff, shortest, longest)
    tracking = Tracking(
        fibres, regions, limits, count, max(count * _ATTEMPTS_PER_STREAMLINE, 100_000), random_seed
    )
    shown: list[Streamlines] = []
    write_streamlines(
        job.path(f"tracks.{file_format}"), _watched(tracking, shown), image.stored or image.grid
    )
    if not tracking.kept:
        raise InputError(
            seeds or fod,
            f"none of {tracking.attempts:,} streamlines met the limits and regions",
            "Loosen them, or check the regions",
        )
    if tracking.kept < count:
        job.warnings.append(
            f"Only {tracking.kept:,} of {count:,} streamlines were found in {tracking.attempts:,} attempts."
        )
    job.results = {"n_streamlines": tracking.kept, "n_attempts": tracking.attempts, "step_mm": step}
    job.section = describe_streamlines(Streamlines.join(shown), tracking.kept, algorithm, frame)


def _fibres(image: Image, inside: Array, algorithm: Algorithm, plain: Path | None) -> Fibres:
    volumes = image.data.shape[3] if image.data.ndim == 4 else 1
    is_fod = order_of(volumes) is not None and volumes > 6
    if algorithm is Algorithm.PROBABILISTIC:
        if not is_fod:
            raise InputError(
                image.name,
                f"has {volumes} volumes, so is no FOD",
                "Give fod.nii.gz, or use --algorithm deterministic",
            )
        return Fibres.of_fod(image.grid, inside, image.data[inside])
    peaks = find_peaks(image.data[inside]) if is_fod else load_peaks(image)[inside]
    if algorithm is Algorithm.DETERMINISTIC:
        return Fibres.of_peaks(image.grid, inside, peaks)
    second = None if plain is None else load_image(plain, series=True)
    if second is None or not second.grid.matches(image.grid):
        raise InputError(
            "double-odf",
            "needs the plain ODF's peaks on the same grid",
            "Give --plain-peaks from `ictus dwi fod`",
        )
    return Fibres.of_peaks(image.grid, inside, peaks, load_peaks(second)[inside])


def _watched(tracking: Tracking, first: list[Streamlines]) -> Iterator[Streamlines]:
    """Pass the batches on, with progress, and keep the first few for the report."""
    told = -1
    for batch in tracking:
        first += [batch] * (tracking.kept - len(batch) < 600)
        if (tenth := 10 * tracking.kept // tracking.count) > told:
            announce(f"Tracking: {10 * tenth} %")
            told = tenth
        yield batch
