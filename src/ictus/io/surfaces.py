"""Surfaces on disk: GIFTI out, FreeSurfer's in. Coordinates are the scanner's, as in the images."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel import gifti

from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.mesh import SIDES, Mesh
from ictus.core.morphology import dilate
from ictus.core.resample import sample

_KINDS = {"white": "GrayWhite", "pial": "Pial", "mid": "MidThickness"}
_TKR_AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # FreeSurfer's, whatever the scan's


def write_surface(path: Path, mesh: Mesh, side: str, kind: str) -> None:
    meta = {"GeometricType": "Anatomical", "Name": f"{side} {kind}"}
    if kind in _KINDS:
        meta |= _cortex(side) | {"AnatomicalStructureSecondary": _KINDS[kind]}
    faces = gifti.GiftiDataArray(np.ascontiguousarray(mesh.faces, np.int32), "triangle")
    gifti.GiftiImage(darrays=[_points(mesh.vertices, meta), faces]).to_filename(path)


def write_curves(path: Path, curves: Mapping[str, Array]) -> None:
    """One named point set per curve, in order along it."""
    arrays = [_points(points, {"Name": name}) for name, points in curves.items()]
    gifti.GiftiImage(darrays=arrays).to_filename(path)


def write_vertex_values(path: Path, values: Array, side: str, names: Sequence[str] = ()) -> None:
    """With `names`, the values are labels from 1."""
    table = gifti.GiftiLabelTable()
    for key, name in enumerate(["none", *names] if names else []):
        red, green, blue = (key * step % 1 for step in (0.37, 0.59, 0.83))
        label: Any = gifti.GiftiLabel(key, red, green, blue, float(key > 0))
        label.label = name
        table.labels.append(label)
    array = gifti.GiftiDataArray(
        values.astype(np.int32 if names else np.float32), "label" if names else "shape"
    )
    gifti.GiftiImage(
        darrays=[array], labeltable=table, meta=gifti.GiftiMetaData(_cortex(side))
    ).to_filename(path)


def read_vertex_values(path: Path) -> Array:
    return np.asarray(gifti.GiftiImage.from_filename(path).darrays[0].data)


def load_freesurfer_surfaces(folder: Path, scan: Image) -> dict[str, tuple[Mesh, Mesh]]:
    """White and pial by side, from a subject's folder or its `surf`."""
    folder = folder / "surf" if (folder / "surf").is_dir() else folder
    head = scan.with_data(dilate(foreground(scan), 3, scan.grid.spacing))
    found = {}
    for side in SIDES:
        white, pial = (
            _read_freesurfer(folder / f"{side[0]}h.{kind}", head) for kind in ("white", "pial")
        )
        if not np.array_equal(white.faces, pial.faces):
            raise InputError(
                folder,
                f"its {side} white and pial surfaces have different faces",
                "Give those of one run",
            )
        found[side] = white, pial
    return found


def _read_freesurfer(path: Path, head: Image) -> Mesh:
    try:
        with warnings.catch_warnings(action="ignore"):
            vertices, faces, volume = nib.freesurfer.read_geometry(path, read_metadata=True)
        mesh = Mesh(vertices.astype(np.float32), faces.astype(np.int32))
        holes, euler = mesh.open_edges, mesh.euler_number
    except (OSError, ValueError, IndexError) as error:
        raise InputError(
            path, "is absent, or no FreeSurfer surface", "Give the subject's surf folder"
        ) from error
    if holes or euler != 2:
        found = (
            f"has holes ({holes} open edges)" if holes else f"is no sphere (Euler number {euler})"
        )
        raise InputError(
            path, found, "Give the final surface, after FreeSurfer has mended its topology"
        )
    if "cras" not in volume or not str(volume["valid"]).startswith("1"):
        raise InputError(
            path, "does not say which volume it belongs to", "Give it as FreeSurfer wrote it"
        )
    turn = np.column_stack([volume[f"{axis}ras"] for axis in "xyz"]) @ _TKR_AXES.T
    mesh = mesh.at(mesh.vertices @ turn.T + volume["cras"])
    share = float(np.mean(sample(head, mesh.vertices.T) > 0.5))
    if not share > 0.95:
        raise InputError(
            path,
            f"only {share:.0%} of it lies on the head in {head.name}",
            "Give the T1 that FreeSurfer was run on",
        )
    return mesh if mesh.volume_ml > 0 else Mesh(mesh.vertices, mesh.faces[:, ::-1])


def _cortex(side: str) -> dict[str, str]:
    return {"AnatomicalStructurePrimary": f"Cortex{side.title()}"}


def _points(points: Array, meta: dict[str, str]) -> gifti.GiftiDataArray:
    scanner = gifti.GiftiCoordSystem(1, 1, np.eye(4))
    return gifti.GiftiDataArray(
        np.ascontiguousarray(points, np.float32), "pointset", coordsys=scanner, meta=meta
    )
