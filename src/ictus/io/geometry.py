"""Where a file's voxels lie in the world.

The rule: the sform if it is set and usable, else the qform. A file that states neither is
refused, because its left and right would be a guess.
"""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array, Doubt, Grid

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's codes for metres and microns


def world_affine(source: Any, path: Path) -> tuple[Array, list[str]]:
    """The voxel-to-RAS matrix in mm, and what had to be decided to get it."""
    if isinstance(source, nib.Nifti1Pair):
        return _nifti_affine(source, path)
    bare_analyze = isinstance(source, nib.AnalyzeImage) and not path.with_suffix(".mat").exists()
    if bare_analyze or not _usable(getattr(source, "affine", None)):
        raise _no_orientation(path)
    return np.array(source.affine, float), []


def _nifti_affine(source: Any, path: Path) -> tuple[Array, list[str]]:
    header = source.header
    repairs: list[str] = []
    sform = header.get_sform(coded=True)[0]
    try:
        qform = header.get_qform(coded=True)[0]
    except (ValueError, nib.spatialimages.HeaderDataError):
        qform = None
    if _usable(sform):
        affine = sform
        if _usable(qform):
            shape = (*source.shape, 1)[:3]
            gap = np.abs(Grid(shape, sform).corners - Grid(shape, qform).corners).max()
            if gap > 0.5 * Grid(shape, sform).spacing.min():
                mirrored = np.linalg.det(sform) * np.linalg.det(qform) < 0
                how = "about left and right" if mirrored else f"by up to {gap:.3g} mm"
                repairs.append(Doubt(f"the qform and sform disagree {how}; used the sform"))
    elif _usable(qform):
        affine = qform
        repairs.append("no usable sform; used the qform")
    else:
        raise _no_orientation(path)
    affine = np.array(affine, float)
    if factor := _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7):
        if 0.005 <= np.linalg.norm(affine[:3, :3], axis=0).min() * factor <= 20:
            affine[:3] *= factor
            repairs.append("converted the header's unit of length to mm")
        else:
            repairs.append(Doubt("the header's unit of length is implausible; took it as mm"))
    return affine, repairs


def _usable(affine: Array | None) -> bool:
    if affine is None or not np.isfinite(affine).all():
        return False
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    return bool(spacing.min() > 0 and abs(np.linalg.det(affine[:3, :3] / spacing)) > 0.1)


def _no_orientation(path: Path) -> InputError:
    return InputError(
        path,
        "states no usable orientation (no qform or sform), so left and right are unknown",
        "Convert it again from the scanner's files, or set the sform",
    )
