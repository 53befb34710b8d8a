"""What lies in MNI space: the packaged maps, and the user's masks and label atlases."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from ictus.core.atlas import Parcellation, Region
from ictus.core.errors import InputError
from ictus.core.image import Grid, Image
from ictus.core.resample import resample_near
from ictus.core.streamlines import flat_voxels, values_at
from ictus.io.images import load_labels, load_mask_part
from ictus.io.label_tables import plainly_named, read_regions
from ictus.io.packaged import DATA

MAPS = DATA / "maps"
_ADVICE = "Give a mask in MNI space, such as lesion_mask_mni.nii.gz of `ictus lesion --mask`"
# The middle of the field of view in the grids of SPM, FSL, MINC, TemplateFlow and FreeSurfer.
_USUAL_CENTRE = np.array([(-3, -22, 3), (3, -13, 26)])
_LEAST_EXTENT_MM = (140, 175, 130)


@dataclass(frozen=True, eq=False)
class MniMask:
    """`part` is the box round the lesion, on the voxels of `grid`; it knows the stored grid."""

    part: Image
    grid: Grid

    def on(self, grid: Grid) -> Image:
        """The whole mask, on its own grid or another."""
        if grid.matches(self.grid):
            data = np.zeros(grid.shape, bool)
            start = np.rint(grid.to_voxels(self.part.affine[:3, 3])).astype(int)
            data[*map(slice, start, start + self.part.data.shape)] = self.part.data
            return replace(self.part, data=data, affine=grid.affine)
        padded = Image(np.pad(self.part.data, 3), self.part.grid.padded(3).affine)
        data = resample_near(padded, grid) >= 0.5
        return replace(self.part, data=data, affine=grid.affine, stored=None)


@cache
def packaged_map(name: str) -> Parcellation:
    """`territories`, `border_zones`, `aspects` or `white_matter`. A region's lobe is its group."""
    stored = nib.Nifti1Image.from_bytes(igzip.decompress((MAPS / f"{name}.nii.gz").read_bytes()))
    labels = Image(np.ascontiguousarray(stored.dataobj), stored.affine, name)
    return Parcellation(labels, read_regions(MAPS / f"{name}.tsv"))


def load_mni_mask(path: Path, *, checked: bool = True) -> MniMask:
    part, grid = load_mask_part(path)
    return MniMask(_in_mni(part, grid, _ADVICE) if checked else part, grid)


def load_mni_regions(path: Path) -> Parcellation:
    """A label image, or an atlas folder. Names come from a table of the same stem, if there is one."""
    image = path / "labels.nii.gz" if path.is_dir() else path
    labels = load_labels(image)
    if not labels.data.any():
        raise InputError(image, "holds no labels", "Give an atlas of whole-numbered regions")
    labels = _in_mni(labels, labels.grid, "Give an atlas in MNI space")
    stem = image.name.removesuffix(".gz").rpartition(".")[0]
    tables = (image.with_name(stem + end) for end in (".tsv", ".csv", ".txt", ".nii.txt"))
    named = next((read_regions(table) for table in tables if table.is_file()), {})
    present = np.flatnonzero(np.bincount(labels.data.ravel()))
    regions = {n: named.get(n, Region(f"label {n}")) for n in present[present > 0].tolist()}
    return Parcellation(labels, {n: plainly_named(region) for n, region in regions.items()})


def _in_mni(marked: Image, grid: Grid, advice: str) -> Image:
    """No header can be trusted to say so, but a scanner's grid is unlike a template's."""

    def refuse(because: str) -> InputError:
        return InputError(marked.name, f"is not in MNI space: {because}", advice)

    if (np.diag(grid.affine)[:3] < 0.99999 * grid.spacing).any():
        raise refuse("its grid is oblique, as a scanner's is")
    if grid.spacing.max() > 1.6 * grid.spacing.min():
        raise refuse(f"its voxels are {' x '.join(f'{s:.2g}' for s in grid.spacing)} mm")
    if marked.data.any():
        voxels, near = np.flatnonzero(marked.data), packaged_map("territories").labels
        some = np.unravel_index(voxels[:: len(voxels) // 5000 | 1], marked.data.shape)
        points = marked.grid.to_world(np.column_stack(some))
        if (share := np.mean(values_at(near.data, flat_voxels(points, near.grid)) > 0)) < 0.85:
            raise refuse(f"only {share:.0%} of it lies in or near the template's brain")
    usual = (grid.centre >= _USUAL_CENTRE[0]).all() and (grid.centre <= _USUAL_CENTRE[1]).all()
    on_lattice = (np.abs(4 * grid.corners - np.rint(4 * grid.corners)) < 0.04).all(axis=1).any()
    if not on_lattice and not (usual and abs(grid.centre[0]) < 0.8):
        raise refuse("its field of view is placed as a scanner's is, and as no template's")
    if not usual or (grid.extent_mm < _LEAST_EXTENT_MM).any():
        return marked.warned("its grid is none of the usual ones; check that it is in MNI space")
    return marked
