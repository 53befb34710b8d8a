"""An animal's diffusion maps by region, by each route that the atlas allows."""

from pathlib import Path
from typing import Any

import numpy as np

from ictus.anatomy.head import Head
from ictus.anatomy.headers import at_true_size
from ictus.commands.shared.job import Job
from ictus.core.atlas import Atlas, Tissue
from ictus.core.choices import Route
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import dice
from ictus.core.resample import resample, resample_into_slices, resample_labels
from ictus.core.species import HUMAN
from ictus.core.transform import Transform
from ictus.diffusion.regions import FLAGS, METRICS, region_metrics
from ictus.diffusion.routes import CHANNELS, RouteChoice, Target, find_routes, stretch_t2
from ictus.io.atlas_folder import load_atlas
from ictus.io.images import load_image, load_mask, load_scan
from ictus.io.label_tables import split_side
from ictus.io.transforms import load_transform
from ictus.register.alignment import HeadScan
from ictus.report.regions import describe_routes

MAPS = ("mask", "s0", "v1", *METRICS, *FLAGS)


def measure_routes(
    job: Job,
    files: dict[str, Path],
    folder: Path,
    t2: Path | None,
    lesion: Path | None,
    route: Route | None,
    mapped: tuple[Path, Path] | None = None,
) -> None:
    atlas, stored = load_atlas(folder), load_scan(files["s0"])
    job.note(atlas.template)
    if atlas.species is HUMAN:
        raise InputError(
            folder, "is of a human brain's size", "For people, `ictus run` reads the maps by parcel"
        )
    routes = (
        [route] if route else [Route.T2, Route.FA, *[Route.COLOUR_FA] * ("colour_fa" in atlas.maps)]
    )
    if route in CHANNELS and "colour_fa" not in atlas.maps:
        raise InputError(
            folder, "has no colour FA", "Give one to `ictus atlas`, or take another route"
        )
    b0 = job.note(at_true_size(stored, atlas))
    volumes = {name: load_image(path, series=name == "v1").data for name, path in files.items()}
    fitted = volumes.pop("mask") > 0
    head, hurt, through_t2 = job.head(atlas), np.zeros_like(fitted), None
    if t2 is not None:
        stripped, to_atlas, damage = _mapped_t2(job, t2, lesion, head, mapped)
        aligned = head.align(HeadScan(stripped, stripped.data > 0), HeadScan(b0, fitted))
        placed = stretch_t2(stripped, b0, job.placed("The T2", aligned), atlas)
        hurt, through_t2 = (
            resample(damage, b0.grid, placed).data > 0.05,
            to_atlas.inverse().then(placed),
        )
    elif lesion is not None:
        hurt = job.note(load_mask(lesion, stored)).data
    target = Target(b0, volumes["fa"], volumes["md"], volumes.pop("v1"), hurt)
    found = find_routes(target, atlas, routes, through_t2)

    values, rows, labels = {name: volume[fitted] for name, volume in volumes.items()}, [], {}
    for name, transform in found.items():
        labels[name] = (
            resample_into_slices(atlas.parcellation.labels, b0.grid, transform).data * fitted
        )
        rows += _rows(atlas, name, labels[name][fitted], values, hurt[fitted])
        overlap = dice(resample_labels(atlas.mask, b0.grid, transform).data, fitted)
        job.results.setdefault("brain_dice", {})[name] = overlap
        doubt = f"The atlas may be misplaced by the {name} route: it meets the mask with a Dice of"
        job.doubt([f"{doubt} {overlap:.2f}."] * (overlap < 0.88))
        job.image(f"labels_{name.replace('-', '_')}", labels[name], b0)
    choice = RouteChoice()
    choice.add(rows)
    chosen = [row for row in rows if row["route"] == choice.route_of(row["region"])]
    job.table("route_metrics", rows)
    job.table("region_metrics", chosen)
    job.results["atlases"] = atlas.credits
    job.section = describe_routes(atlas, b0.with_data(fitted), volumes, labels, chosen, choice)


def _mapped_t2(
    job: Job, path: Path, lesion: Path | None, head: Head, mapped: tuple[Path, Path] | None
) -> tuple[Image, Transform, Image]:
    """The stripped scan, its transform to the atlas, and its lesion."""
    stored = load_scan(path)
    damage = (
        np.zeros(stored.grid.shape, bool)
        if lesion is None
        else job.note(load_mask(lesion, stored)).data
    )
    scan = job.note(at_true_size(stored, head.atlas))
    if mapped is not None:
        stripped = scan.with_data(scan.data * load_mask(mapped[0], stored).data)
        return stripped, load_transform(mapped[1]), scan.with_data(damage)
    brain = head.brain(scan)
    job.doubt(brain.warnings)
    return brain.stripped, head.atlas_map(brain, damage, fine=True).to_atlas, scan.with_data(damage)


def _rows(
    atlas: Atlas, route: Route, labels: Array, values: dict[str, Array], hurt: Array
) -> list[dict[str, Any]]:
    return [
        {
            "region": split_side(region.name)[0],
            "side": region.side,
            "label": n,
            "tissue": region.tissue.name.lower(),
            "route": route,
            "n_lesioned": int((hurt & (labels == n)).sum()),
        }
        | region_metrics(values, (labels == n) & ~hurt, filtered=region.tissue is not Tissue.CSF)
        for n, region in atlas.parcellation.regions.items()
    ]
