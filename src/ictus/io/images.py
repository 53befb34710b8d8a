"""The input gate: every image and mask enters here, is checked, and has its repairs recorded."""

import logging
import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib

from ictus.core.errors import InputError
from ictus.core.image import Array, Doubt, Grid, Image, bounding_box, contiguous
from ictus.core.intensity import foreground, tissue_level
from ictus.core.morphology import closing, fill_holes
from ictus.core.resample import resample_averaged, resample_labels, sample
from ictus.io.geometry import world_affine
from ictus.io.text import require_content

MAX_VALUES = 2**29
_MOST_INFLATION = 1032  # gzip packs no tighter
DAMAGE: Any = (OSError, EOFError, ValueError, zlib.error, isal_zlib.error)


def load_image(path: Path, *, series: bool = False) -> Image:
    """Any map, as finite float32 with axes nearest to RAS. A `series` may have a fourth axis."""
    source = open_image(path)
    shape = tuple(int(n) for n in source.shape)
    volumes = math.prod(shape[3:])
    if volumes > 1 and not series:
        raise InputError(path, f"holds {volumes} volumes", "Give a single 3D volume")
    affine, repairs = world_affine(source, path)
    if len(shape) > 3 and volumes == 1:
        repairs.append("dropped a fourth axis of length 1")
    space = (*shape, 1)[:3]
    data, slope, intercept = _unscaled(source, path)
    data = data.reshape(space if volumes == 1 else (*space, volumes))
    if not _scales_in_single(data, slope, intercept):
        return _gated(_scaled(data, slope, intercept), affine, path, repairs)
    image = _gated(data, affine, path, repairs)
    np.multiply(image.data, slope, out=image.data)
    return image


def load_frames(path: Path) -> Iterator[Image]:
    """Each volume of a series, as `load_image` gives it, with only one in memory where it is NIfTI."""
    source = open_image(path)
    if not isinstance(source, nib.Nifti1Image) or len(source.shape) != 4:
        image = load_image(path, series=True)
        yield from map(
            image.with_data, np.moveaxis(image.data.reshape(*image.grid.shape, -1), -1, 0)
        )
        return
    (affine, repairs), space = world_affine(source, path), source.shape[:3]
    proxy: Any = source.dataobj
    opener: Any = igzip.open if path.suffix == ".gz" else open
    try:
        with opener(path, "rb") as stream:
            stream.read(proxy.offset)
            for _ in range(source.shape[3]):
                stored = np.frombuffer(
                    stream.read(math.prod(space) * proxy.dtype.itemsize), proxy.dtype
                )
                data = stored.reshape(space, order="F").astype(np.float32) * float(
                    proxy.slope
                ) + float(proxy.inter)
                yield _gated(data, affine, path, list(repairs))
            stream.read(2**20)
    except DAMAGE as error:
        raise InputError(path, "is truncated or damaged", "Copy or export it again") from error


def _gated(data: Array, affine: Array, path: Path, repairs: list[str]) -> Image:
    turned = Image(data, affine).oriented_like(np.eye(4))
    values = contiguous(turned.data, np.float32)
    if data.dtype.kind == "f" and (missing := values.size - np.count_nonzero(np.isfinite(values))):
        values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
        repairs.append(Doubt(f"set {missing} NaN or infinite voxels to zero"))
    return Image(values, turned.affine, str(path), tuple(repairs), Grid(data.shape[:3], affine))


def load_scan(path: Path, *, series: bool = False, fewest_slices: int = 4) -> Image:
    """A magnitude scan: not blank, not negative, and zero where it was masked."""
    image = load_image(path, series=series)
    low, high = image.data.min(), image.data.max()
    if low == high:
        raise InputError(path, f"every voxel is {low:g}", "Check how the scan was exported")
    if min(image.grid.shape) < fewest_slices:
        raise InputError(
            path, f"has shape {image.grid.shape}", f"Give at least {fewest_slices} slices"
        )
    _refuse_hounsfield(image)
    image = _with_zero_background(image)
    if not image.data.any():
        raise InputError(path, "holds no positive intensity", "Give the magnitude image")
    return image


def load_mask(path: Path, scan: Image) -> Image:
    """A mask on the grid of `scan`, matched by world position. It may be empty."""
    mask = load_image(path)
    mask = _binarised(mask, mask.data.size)
    if mask.data.any():
        _require_overlap(mask, scan)
    repairs = mask.repairs if mask.data.any() else (*mask.repairs, "the mask is empty")
    if mask.grid.matches(scan.grid):
        return Image(mask.data, scan.affine, mask.name, repairs)
    data = resample_averaged(mask, scan.grid).data >= 0.5
    repairs += (
        f"matched to the scan's grid by world position ({mask.volume_ml:.4g} ml became "
        f"{data.sum() * scan.grid.voxel_ml:.4g} ml)",
    )
    return Image(data, scan.affine, mask.name, repairs)


def load_mask_part(path: Path) -> tuple[Image, Grid]:
    """The box round a mask, which is quicker to read than all of it; and the whole grid."""
    source = open_image(path)
    shape = (*map(int, source.shape), 1)
    if (volumes := math.prod(shape[3:])) > 1:
        raise InputError(path, f"holds {volumes} volumes", "Give a single 3D volume")
    affine, repairs = world_affine(source, path)
    data, stored = stored_voxels(source, path).reshape(shape[:3]), Grid(shape[:3], affine)
    marked = data != 0
    box = bounding_box(marked) if marked.any() else (slice(0, 1),) * 3
    part = _gated(data[box], stored.cropped(box).affine, path, repairs)
    return replace(_binarised(part, data.size), stored=stored), stored.canonical()


def load_labels(path: Path, scan: Image | None = None, *, keep_grid: bool = False) -> Image:
    """A map of whole-number labels. It must lie on `scan`, and takes its grid unless told not to."""
    image = load_image(path)
    rounded = np.rint(image.data)
    if np.abs(image.data - rounded).max() > 0.05 or rounded.min() < 0 or rounded.max() >= 2**24:
        raise InputError(
            path, "holds values that are not labels", "Give whole numbers from 0 to 16,777,215"
        )
    labels = image.with_data(rounded.astype(np.int32))
    if scan is None:
        return labels
    if labels.data.any():
        _require_overlap(labels, scan)
    if keep_grid:
        return labels
    return replace(resample_labels(labels, scan.grid), repairs=labels.repairs)


def open_image(path: Path) -> Any:
    """The header alone, refused if it claims too much: no voxel is read yet."""
    require_content(path)
    if not path.is_file():
        found = "is a folder" if path.is_dir() else "no such file"
        raise InputError(path, found, "Give the path of a NIfTI or MGZ image")
    try:
        with _quiet_nibabel():
            source: Any = nib.load(path, mmap=False)
        shape, dtype = [int(n) for n in source.shape], source.get_data_dtype()
    except Exception as error:  # nibabel raises a dozen kinds on a damaged header
        raise InputError(
            path,
            "is not a readable image",
            "Give NIfTI (.nii, .nii.gz, .hdr/.img) or MGZ; copy it again if it should be one",
        ) from error
    require_readable(shape, dtype, path)
    holder = source.file_map["image"].filename
    room = _MOST_INFLATION if holder.endswith("gz") else 1
    if (
        not holder.endswith((".bz2", ".zst"))
        and Path(holder).is_file()
        and math.prod(shape) * dtype.itemsize > room * Path(holder).stat().st_size
    ):
        found = f"is truncated or damaged: too small for {' x '.join(map(str, shape))} voxels"
        raise InputError(path, found, "Copy or export it again")
    return source


def require_readable(shape: Sequence[int], dtype: np.dtype, path: Path) -> None:
    if len(shape) < 2 or min(shape) < 1 or math.prod(shape) > MAX_VALUES:
        raise InputError(
            path,
            f"the header claims {' x '.join(map(str, shape))} voxels",
            f"The limit is {MAX_VALUES:,} values; check whether the header is damaged",
        )
    if dtype.kind not in "biuf":
        raise InputError(path, f"holds {dtype} voxels", "Give real values, not colour or complex")


def read_voxels(source: Any, path: Path) -> Array:
    return stored_voxels(source, path).astype(np.float32, copy=False)


def stored_voxels(source: Any, path: Path) -> Array:
    """As float32, or as the whole numbers that were stored."""
    return _scaled(*_unscaled(source, path))


def _unscaled(source: Any, path: Path) -> tuple[Array, float, float]:
    """With the slope and intercept that are yet to be applied."""
    try:
        if path.name.endswith(".nii.gz"):
            # Read to the end, so that the checksum is verified; nibabel stops short of it.
            proxy = source.dataobj
            needed = proxy.offset + math.prod(proxy.shape) * proxy.dtype.itemsize
            content = np.empty(needed + 2**20, np.uint8)
            with igzip.open(path) as stream:
                if stream.readinto(content) < needed:
                    raise EOFError(path)
            stored = np.ndarray(proxy.shape, proxy.dtype, content, proxy.offset, order="F")
            return stored, float(proxy.slope), float(proxy.inter)
        with np.errstate(over="ignore"):
            return np.asarray(source.dataobj, dtype=np.float32), 1, 0
    except DAMAGE as error:
        raise InputError(path, "is truncated or damaged", "Copy or export it again") from error


def _scales_in_single(stored: Array, slope: float, intercept: float) -> bool:
    """Short whole numbers, scaled in single precision, round just the same and stay finite."""
    short = stored.dtype.kind in "iu" and stored.dtype.itemsize <= 2
    return short and intercept == 0 and slope != 1 and abs(slope) < 1e30


def _scaled(stored: Array, slope: float, intercept: float) -> Array:
    if (slope, intercept) == (1, 0) and (stored.dtype.kind in "iu" or stored.dtype == np.float32):
        return stored
    if _scales_in_single(stored, slope, intercept):
        return np.multiply(stored, slope, dtype=np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        return (stored.astype(float) * slope + intercept).astype(np.float32)


@contextmanager
def _quiet_nibabel() -> Iterator[None]:
    logger = logging.getLogger("nibabel.global")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _refuse_hounsfield(image: Image) -> None:
    """Air at -1000, or padding below it, and soft tissue in a narrow band just above zero."""
    if image.data.min() < -900:
        values = image.data.ravel()[:: image.data.size // 200_000 | 1]
        rest = values[values > -900]
        if rest.size < 0.95 * values.size and np.mean((rest > -10) & (rest < 90)) > 0.25:
            raise InputError(
                image.name, "is a CT: air lies at -1000, and tissue near 0", "Give an MRI"
            )


def _with_zero_background(image: Image) -> Image:
    data = image.data
    rim = np.concatenate([np.moveaxis(data, axis, 0)[[0, -1]].ravel() for axis in range(3)])
    level = np.median(rim)
    if level != 0 and np.mean(rim == level) > 0.5 and level < 0.1 * data.max():
        background = data == level
        if level < 0 and np.mean(data[~background] < 0) > 0.05:
            image = image.repaired(data - level, f"raised all values by {-level:.3g}")
        else:
            image = image.repaired(
                np.where(background, np.float32(0), data),
                f"set a constant background of {level:.3g} to zero",
            )
    if image.data.min() < 0:
        negative = image.data < 0
        # Noise round zero reaches as far above it as below.
        floor = -np.percentile(image.data[negative], 0.1) * 1.5 if negative.mean() > 0.1 else 0
        floor = min(floor, 0.05 * tissue_level(image.data))
        cleared = image.data < floor
        image = image.repaired(
            np.where(cleared, np.float32(0), image.data),
            f"set {np.count_nonzero(cleared)} negative or background voxels to zero",
        )
    return image


def _binarised(image: Image, field_voxels: int) -> Image:
    """Whole numbers are labels, all of which count; other values are cut at half their maximum."""
    data, top = image.data, float(image.data.max())
    if top < 1e-3:
        return image.with_data(np.zeros(data.shape, bool))
    values = np.unique(data[data != 0])
    if top > 1.5 and top != 255 and len(values) > 64 and np.sum(data > 0) > 0.1 * field_voxels:
        raise InputError(image.name, "looks like a scan, not a mask", "Give an image of 0 and 1")
    if values.tolist() == [1]:
        return image.with_data(data > 0)
    if np.abs(values - np.rint(values)).max() < 1e-3 and len(values) <= 64:
        return image.repaired(data > 0.5, f"took all values from 1 to {top:g} as inside the mask")
    cut = 0.5 if top <= 1.001 and len(values) > 2 else top / 2
    return image.repaired(data >= cut, f"took values of {cut:g} or more as inside the mask")


def _require_overlap(mask: Image, scan: Image) -> None:
    coarse = resample_averaged(scan, scan.grid.with_spacing(scan.grid.extent_mm.max() / 64))
    spacing = coarse.grid.spacing
    head = fill_holes(closing(foreground(coarse), 5 * spacing[0], spacing))
    voxels = np.argwhere(mask.data)
    points = mask.grid.to_world(voxels[:: max(len(voxels) // 20_000, 1)])
    # A mask larger than the scan, as of a whole brain round a slab, only has to meet it.
    share = float(np.mean(sample(coarse.with_data(head), points.T) > 0))
    if share * mask.volume_ml < 0.25 * min(mask.volume_ml, coarse.with_data(head).volume_ml):
        raise InputError(
            mask.name,
            f"only {share:.0%} of it lies on the head in {scan.name}",
            "Give a mask in that scan's space, or carry it there with `ictus transform`",
        )
