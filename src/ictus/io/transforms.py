"""Transforms on disk: ours, ITK's and FSL's.

Ours is a JSON file that lists ITK files in the order in which ANTs takes them. ITK's
transforms are in LPS and map the output space to the input space; ours map the way images move.
"""

import json
import re
from pathlib import Path

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array, Grid
from ictus.core.transform import Affine, Transform, Warp
from ictus.io.geometry import world_affine
from ictus.io.images import open_image, read_voxels
from ictus.io.writing import write_json, write_nifti

FORMAT = "ictus-transform"
FORMAT_VERSION = 1
_LPS = np.diag([-1.0, -1, 1, 1])
_ITK_MATRIX_KINDS = ("AffineTransform", "MatrixOffsetTransformBase")


def save_transform(transform: Transform, folder: Path, name: str, inverse_name: str) -> None:
    """Write `name`.json and `inverse_name`.json, and the ITK files that they list."""
    steps = []
    for number, step in enumerate(transform.steps, 1):
        suffix = "affine.txt" if isinstance(step, Affine) else "warp.nii.gz"
        files = (f"{name}_{number}{suffix}", f"{inverse_name}_{number}{suffix}")
        for file, direction in zip(files, (step, step.inverse()), strict=True):
            _write_step(folder / file, direction)
        steps.append(files)
    there, back = [pair[0] for pair in reversed(steps)], [pair[1] for pair in steps]
    for own, ants, ants_inverse in ((name, there, back), (inverse_name, back, there)):
        write_json(
            folder / f"{own}.json",
            {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "ants_transforms": ants,
                "ants_inverse_transforms": ants_inverse,
            },
        )


def load_transform(path: Path, fsl_grids: tuple[Grid, Grid] | None = None) -> Transform:
    """Read a transform. A FLIRT matrix needs the stored grids of its input and its reference."""
    if not path.is_file():
        raise InputError(
            path, "no such file", "Give a transform file, such as moving_to_fixed.json"
        )
    if path.suffix == ".json":
        return _read_ours(path)
    if path.stat().st_size > 100_000 or path.name.endswith((".nii", ".nii.gz")):
        raise InputError(
            path, "is not an affine transform", "For a warp, give the .json file that lists it"
        )
    content = path.read_bytes()
    try:
        if any(kind.encode() in content for kind in _ITK_MATRIX_KINDS) or b"Insight" in content:
            matrix = _read_itk(path, content)
        else:
            matrix = _read_fsl(path, fsl_grids)
        if not np.isfinite(matrix).all() or abs(np.linalg.det(matrix)) < 1e-9:
            raise ValueError("not invertible")
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError, StopIteration, OSError) as error:
        raise InputError(
            path,
            "is not a readable, invertible affine transform",
            "Give an ictus .json, a single ITK affine (.txt, .tfm, .mat) or a FLIRT matrix",
        ) from error
    return Transform.from_matrix(matrix)


def _write_step(path: Path, step: Affine | Warp) -> None:
    if isinstance(step, Warp):
        vectors = np.moveaxis(step.backward, 0, -1) * np.diag(_LPS)[:3].astype(np.float32)
        write_nifti(path, vectors[:, :, :, None], step.grid.affine, "vector")
        return
    pull = _LPS @ step.inverse().matrix @ _LPS
    numbers = " ".join(repr(float(n)) for n in (*pull[:3, :3].ravel(), *pull[:3, 3]))
    path.write_text(
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )


def _read_ours(path: Path) -> Transform:
    try:
        listing = json.loads(path.read_bytes())
        known, version = listing["format"] == FORMAT, int(listing["format_version"])
        pairs = [
            (path.parent / there, path.parent / back)
            for there, back in zip(
                listing["ants_transforms"][::-1], listing["ants_inverse_transforms"], strict=True
            )
        ]
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(path, "is not an ictus transform", "Give moving_to_fixed.json or its like")
    if version > FORMAT_VERSION:
        raise InputError(path, f"has format version {version}", "Upgrade ictus to read it")
    steps: list[Affine | Warp] = []
    for there, back in pairs:
        if there.name.endswith(".nii.gz"):
            (backward, grid), (forward, _) = _read_field(there), _read_field(back)
            steps.append(Warp(forward, backward, grid))
        else:
            steps.append(Affine(load_transform(there).matrix))
    return Transform(tuple(steps))


def _read_field(path: Path) -> tuple[Array, Grid]:
    source = open_image(path)
    if source.shape[3:] != (1, 3):
        raise InputError(path, "is not a displacement field", "Run the registration again")
    vectors = read_voxels(source, path)[:, :, :, 0] * np.diag(_LPS)[:3].astype(np.float32)
    grid = Grid(source.shape[:3], world_affine(source, path)[0])
    return np.ascontiguousarray(np.moveaxis(vectors, -1, 0)), grid


def _read_itk(path: Path, content: bytes) -> Array:
    if b"Insight" in content[:40]:
        fields = re.findall(r"^(\w+): *(.*?)\s*$", content.decode(), re.MULTILINE)
        (kind,) = (v for key, v in fields if key == "Transform" and "Composite" not in v)
        if not kind.startswith(_ITK_MATRIX_KINDS):
            raise InputError(path, f"holds a {kind}", "Save it as an ITK AffineTransform")
        numbers, centre = (
            np.array(dict(fields)[key].split(), float) for key in ("Parameters", "FixedParameters")
        )
    else:
        from scipy.io import loadmat

        stored = loadmat(path)
        numbers = next(v for key, v in stored.items() if key.startswith(_ITK_MATRIX_KINDS)).ravel()
        centre = stored["fixed"].ravel()
    pull = np.eye(4)
    pull[:3, :3] = numbers[:9].reshape(3, 3)
    pull[:3, 3] = numbers[9:].reshape(3) + centre - pull[:3, :3] @ centre
    return np.linalg.inv(_LPS @ pull @ _LPS)


def _read_fsl(path: Path, grids: tuple[Grid, Grid] | None) -> Array:
    matrix = np.array(path.read_text(encoding="utf-8-sig").split(), float).reshape(4, 4)
    if grids is None:
        raise InputError(
            path,
            "is a FLIRT matrix, which means nothing without the two images it was made for",
            "Give them with --fsl-input and --fsl-reference",
        )
    source, target = grids
    return np.linalg.inv(_world_to_fsl(target)) @ matrix @ _world_to_fsl(source)


def _world_to_fsl(grid: Grid) -> Array:
    """FSL counts mm along the stored axes, the first reversed if they are right-handed."""
    scaled = np.diag([*grid.spacing, 1.0])
    if np.linalg.det(grid.affine) > 0:
        scaled[0, 0], scaled[0, 3] = -grid.spacing[0], (grid.shape[0] - 1) * grid.spacing[0]
    return scaled @ np.linalg.inv(grid.affine)
