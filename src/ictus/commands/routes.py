"""The step of `ictus run` that reads an animal's diffusion maps by region."""

from pathlib import Path

from ictus.commands.shared.job import Job, command
from ictus.commands.shared.routes import measure_routes
from ictus.core.choices import Route


@command("routes")
def measure_by_routes(
    job: Job,
    *,
    maps: dict[str, Path],
    atlas: Path,
    t2: Path | None = None,
    t2_mask: Path | None = None,
    t2_to_atlas: Path | None = None,
    lesion: Path | None = None,
    route: Route | None = None,
) -> None:
    """The step of a run, in which the T2 has been mapped already."""
    measure_routes(
        job,
        maps,
        atlas,
        t2,
        lesion,
        route,
        (t2_mask, t2_to_atlas) if t2_mask and t2_to_atlas else None,
    )
