"""`ictus dwi regions`."""

from pathlib import Path

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.routes import MAPS, measure_routes
from ictus.core.choices import Route
from ictus.core.errors import InputError

_NEEDED = ("mask", "s0", "v1", "fa", "md", "implausible")


@command("dwi regions")
def measure_atlas_regions(
    job: Job,
    maps: Path,
    *,
    atlas: Path,
    t2: ImageFile | None = None,
    lesion: ImageFile | None = None,
    route: Route | None = None,
) -> None:
    """Diffusion metrics in an atlas's regions. `maps` is the output folder of `fit_dwi`.

    Every route that the atlas allows is tried, unless one is named; that of a single colour channel,
    only then. The `lesion` lies on the `t2` if there is one, and else on the maps; it is left out.
    """
    files = {name: path for name in MAPS if (path := maps / f"{name}.nii.gz").is_file()}
    if absent := [name for name in _NEEDED if name not in files]:
        raise InputError(maps, f"has no {absent[0]}.nii.gz", "Give the folder of `ictus dwi fit`")
    measure_routes(job, files, atlas, t2, lesion, route)
