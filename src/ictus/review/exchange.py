"""Between the files and the page. The page sees each image with its axes nearest to RAS."""

from dataclasses import replace
from typing import Any

import numpy as np
from filelock import FileLock

from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import resample_labels
from ictus.io.corrections import VERDICTS, keep_image, read_corrections, write_corrections
from ictus.io.geometry import world_affine
from ictus.io.images import load_image, open_image
from ictus.review.cases import Case, Task
from ictus.review.foci import list_foci

_STEMS = {"lesion": "lesion_mask", "training": "training_labels"}
_MOST_POINTS, _LONGEST_REASON, _MOST_CLASSES = 50, 1000, 9


class Conflict(Exception):
    """The corrections were saved from elsewhere since the page read them."""


def describe(case: Case) -> dict[str, Any]:
    corrections, tasks = read_corrections(case.folder), {}
    for kind, task in case.tasks().items():
        grid = _stored_grid(task).canonical()
        tasks[kind] = {
            "shape": grid.shape,
            "spacing": grid.spacing,
            "voxelMl": grid.voxel_ml,
            "scans": list(task.scans),
            "overlays": list(task.overlays),
            "aligned": task.aligned,
            "corrected": bool(getattr(corrections, kind, "")),
            "points": {
                name: np.rint(
                    grid.to_voxels(np.reshape(getattr(corrections, f"{name}_points_mm"), (-1, 3)))
                ).astype(int)
                for name in ("eye", "sinus")
            },
        }
    return case.overview() | {
        "revision": corrections.revision,
        "reason": corrections.reason,
        "headerPoses": corrections.header_poses,
        "tasks": tasks,
    }


def voxels(task: Task, role: str, name: str = "") -> Array:
    """A scan as float32; an overlay, the drawing or the tissue as bytes."""
    if role == "scan":
        return load_image(task.scans[name]).data.astype("<f4", copy=False)
    path, grid = (
        {"drawing": task.drawing, "tissue": task.tissue, "overlay": task.overlays.get(name)}[role],
        _stored_grid(task).canonical(),
    )
    if path is None:
        return np.full(grid.shape, role == "tissue", np.uint8)
    image = load_image(path)
    labels = image.with_data(image.data.astype(np.uint8))
    return labels.data if labels.grid.matches(grid) else resample_labels(labels, grid).data


def foci(task: Task) -> list[dict[str, Any]]:
    drawing = voxels(task, "drawing")
    confidence = load_image(task.confidence).data if task.confidence else np.zeros_like(drawing)
    return list_foci(drawing, confidence)


def save(case: Case, request: dict[str, Any]) -> dict[str, Any]:
    """Change only what the request names. A drawing of null goes back to the automatic result."""
    verdict, reason, tasks = request["verdict"], request["reason"].strip(), case.tasks()
    if (
        verdict not in VERDICTS
        or len(reason) > _LONGEST_REASON
        or (verdict == "excluded" and not reason)
    ):
        raise InputError(
            "the verdict", "is unknown, or an exclusion with no reason", "Give a short reason"
        )
    changes: dict[str, Any] = {"verdict": verdict, "reason": reason}
    if "headerPoses" in request:
        changes["header_poses"] = sorted({Contrast(name).value for name in request["headerPoses"]})
    drawings = {
        kind: own and _decoded(tasks[kind], own, _MOST_CLASSES if kind == "training" else 1)
        for kind, own in request.get("drawings", {}).items()
    }
    for name, points in request.get("points", {}).items():
        grid, places = (
            _stored_grid(tasks["references"]).canonical(),
            np.array(points, int).reshape(-1, 3),
        )
        if (
            name not in ("eye", "sinus")
            or len(places) > _MOST_POINTS
            or ((places < 0) | (places >= grid.shape)).any()
        ):
            raise InputError(
                f"the {name} points", "are too many, or off the scan", "Click them again"
            )
        changes[f"{name}_points_mm"] = grid.to_world(places).round(4).tolist()
    case.folder.mkdir(parents=True, exist_ok=True)
    with FileLock(case.folder / ".lock"):
        earlier = read_corrections(case.folder)
        if earlier.revision != request["revision"]:
            raise Conflict(earlier.revision)
        for kind, image in drawings.items():
            stem = _STEMS[kind]
            # An empty lesion is a finding; empty training regions are none.
            changes[kind] = (
                keep_image(case.folder, stem, image)
                if image and (kind == "lesion" or image.data.any())
                else ""
            )
        saved = replace(earlier, revision=earlier.revision + 1, **changes)
        write_corrections(case.folder, saved)
    options = [f"--mask {case.folder / saved.lesion}"] * bool(saved.lesion)
    options += [f"--trust-header {name}" for name in saved.header_poses]
    advice = (
        "The next `ictus run` uses it."
        if case.session
        else f"Give {' '.join(options)} to `ictus lesion`."
    )
    matters = saved.digest != earlier.digest and bool(case.session or options)
    return {"revision": saved.revision, "message": "Saved. " + advice * matters}


def _stored_grid(task: Task) -> Grid:
    path = next(iter(task.scans.values()))
    source = open_image(path)
    return Grid((*source.shape, 1)[:3], world_affine(source, path)[0])


def _decoded(task: Task, drawing: dict[str, Any], highest: int) -> Image:
    """`runs` are a value and a length in turn, with the last axis running fastest."""
    stored = _stored_grid(task)
    grid, (values, lengths) = (
        stored.canonical(),
        np.array(drawing["runs"], np.int64).reshape(-1, 2).T,
    )
    size = np.prod(grid.shape)
    if (
        tuple(drawing["shape"]) != grid.shape
        or not ((lengths > 0) & (lengths <= size) & (values >= 0) & (values <= highest)).all()
        or lengths.sum() != size
    ):
        raise InputError(
            "the drawing", "does not fit the scan, which may have changed", "Reload the page"
        )
    return Image(
        np.repeat(values.astype(np.uint8), lengths).reshape(grid.shape), grid.affine, stored=stored
    )
