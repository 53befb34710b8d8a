"""Leakage of the blood-brain barrier (Chassidim 2013, Kala 2017), and its share by region."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ictus.anatomy.mapping import Anatomy
from ictus.core.choices import LeakageMethod, Neighbourhood
from ictus.core.errors import InputError
from ictus.core.filters import blur
from ictus.core.image import Array
from ictus.core.morphology import dilate
from ictus.core.runtime import announce
from ictus.leakage import references as refs
from ictus.leakage.enhancement import Enhancement
from ictus.leakage.lookalikes import ghosts, stands_out, tentorium
from ictus.leakage.significance import significant
from ictus.leakage.vessels import vascular_places, without_vessels

_LEAK_FROM = 0.25
_LEAST_ENHANCEMENT = 0.15  # of white matter's intensity; blood reaches 1 or more


@dataclass(frozen=True, eq=False)
class Leakage:
    """`level` runs from 0 (vitreous) to 1 (blood) inside `mask`. `normal` is what was set aside.

    `ghostly` is the part of that which was taken for ghosts; it could also be a faint leak.
    """

    mask: Array
    level: Array
    normal: Array
    ghostly: Array
    filtered: bool
    eye: refs.Reference
    blood: refs.Reference
    neighbourhood: Neighbourhood
    warnings: list[str]


def require_contrast(anatomy: Anatomy, scans: Enhancement, post_name: str) -> None:
    """Contrast brightens a few places a great deal; noise and motion go both ways alike."""
    brain = anatomy.brain
    spacing = brain.scan.grid.spacing
    region = (brain.mask & scans.seen) | refs.sinus_zone(brain, scans)
    if not region.any():
        raise InputError(post_name, "does not cover the brain in PRE", "Give scans of one head")
    down, up = np.abs(
        np.percentile(blur(scans.change * region, 1 / spacing)[region], [0.05, 99.95])
    )
    if down > max(1.5 * up, _LEAST_ENHANCEMENT):
        raise InputError(
            post_name,
            "is darker in the vessels than PRE: the two are swapped",
            "Give the scan before contrast first",
        )
    if up < max(1.5 * down, _LEAST_ENHANCEMENT):
        raise InputError(
            post_name,
            "shows no enhancement, even in the vessels: no contrast was given",
            "Give the T1 taken after gadolinium as POST",
        )


def find_leakage(
    anatomy: Anatomy,
    scans: Enhancement,
    *,
    method: LeakageMethod,
    neighbourhood: Neighbourhood | None,
    eye: list[Array],
    sinus: list[Array],
    lesion: Array,
    filtered: bool,
) -> Leakage:
    """`eye` and `sinus` are the user's regions; an empty list has them found.

    If `filtered`, what enhances in everyone is set aside. In the `lesion`, nothing is called a
    ghost or tentorium.
    """
    announce("Testing for leakage")
    brain, change = anatomy.brain, scans.change
    grid = brain.scan.grid
    warnings: list[str] = []
    low, high = _eye(anatomy, scans, eye, warnings), _blood(anatomy, scans, sinus, warnings)
    if high.level - low.level < _LEAST_ENHANCEMENT / 2:
        raise InputError(
            "the references",
            "the sinus enhances no more than the eye",
            "Mark them with --eye and --sinus",
        )
    published = method is LeakageMethod.PUBLISHED
    if neighbourhood is None:
        thick = grid.spacing.max() > 2 * grid.spacing.min()
        neighbourhood = Neighbourhood.SLICE if published or thick else Neighbourhood.VOLUME
    inside = (brain.mask | (anatomy.tissues > 0)) & scans.seen
    passed = significant(
        change, inside, refs.slice_axis(grid) if neighbourhood is Neighbourhood.SLICE else None
    )
    level = (change - np.float32(low.level)) / np.float32(high.level - low.level)
    if published:
        enhancing = passed & (level > _LEAK_FROM) & (level < 1)
    else:
        # A window that straddles a leak's edge fails the test, which would peel the leak.
        above = inside & (level > _LEAK_FROM)
        enhancing = above & dilate(passed & above, 1.5 * grid.spacing.min(), grid.spacing)
    mask, ghostly = enhancing, np.zeros_like(enhancing)
    if filtered:
        vascular = vascular_places(brain, anatomy.map.to_atlas, anatomy.parcellation)
        if not published:
            mask = mask & stands_out(change, inside & ~vascular & ~lesion, grid.spacing)
            mask &= lesion | ~tentorium(mask, anatomy.parcellation)
            ghostly = ghosts(mask, level, vascular, anatomy.parcellation) & ~lesion
        mask, ghostly = (
            without_vessels(own, vascular, brain) for own in (mask & ~ghostly, ghostly)
        )
    return Leakage(
        mask, np.clip(level, 0, 1) * mask, enhancing & ~mask, ghostly & ~mask, filtered,
        low, high, neighbourhood, warnings,
    )  # fmt: skip


def extravasated(
    change: Array, leaking: Array, regions: Mapping[str, Array], voxel_ml: float
) -> list[dict[str, Any]]:
    """Each region's leaking volume, and its share of the summed change; None if nothing leaks."""
    amounts = change[leaking].astype(float)
    return [
        {
            "region": name,
            "leaking_ml": int(region[leaking].sum()) * voxel_ml,
            "extravasated_gd_percent": 100 * amounts[region[leaking]].sum() / amounts.sum()
            if amounts.size
            else None,
        }
        for name, region in regions.items()
    ]


def extravasated_outside(
    change: Array, leaking: Array, outside: Array, regions: Mapping[str, Array], voxel_ml: float
) -> list[dict[str, Any]]:
    """Of the regions' parts that lie `outside` today's lesion, and their share of all that leaks there."""
    parts = {name: region & outside for name, region in regions.items()}
    of_brain, of_outside = (
        extravasated(change, own, parts, voxel_ml) for own in (leaking, leaking & outside)
    )
    return [
        row | {"share_of_outside_percent": other["extravasated_gd_percent"]}
        for row, other in zip(of_brain, of_outside, strict=True)
    ]


def _eye(
    anatomy: Anatomy, scans: Enhancement, given: list[Array], warnings: list[str]
) -> refs.Reference:
    if given:
        return refs.eye_reference(scans.change, given, "user")
    if found := refs.find_eyes(anatomy.brain, scans):
        return refs.eye_reference(scans.change, found, "vitreous")
    ventricles = anatomy.parcellation.where(
        lambda region: region.name.endswith("lateral ventricle")
    )
    if not (found := refs.ventricle_fluid(anatomy.brain, scans, ventricles)):
        raise InputError(
            anatomy.brain.scan.name, "shows neither eyes nor ventricles", "Mark fluid with --eye"
        )
    warnings.append("No eye was found, so the ventricles' CSF is the reference without contrast.")
    return refs.eye_reference(scans.change, found, "ventricles")


def _blood(
    anatomy: Anatomy, scans: Enhancement, given: list[Array], warnings: list[str]
) -> refs.Reference:
    if given:
        return refs.blood_reference(scans.change, given, "user")
    brain = anatomy.brain
    change, zone = brain.scan.with_data(scans.change), refs.sinus_zone(brain, scans)
    found = refs.brightest_patches(change, zone)
    sinus = refs.blood_reference(change.data, found, "sinus") if found else None
    inner = refs.brightest_patches(change, brain.mask & scans.seen)
    brightest = refs.blood_reference(change.data, inner, "brightest enhancement")
    if sinus is None or sinus.level < 0.3 * brightest.level:
        warnings.append(
            "No enhancing sinus was found, so the brain's brightest enhancement stands for blood. "
            "Leakage values do not compare with other scans; mark a vessel with --sinus."
        )
        return brightest
    if np.mean(brain.scan.data[zone & ~brain.mask] == 0) > 0.5:
        warnings.append(
            "The scan is skull-stripped, so blood was read from what remains of the sinus, "
            "which may be too dim."
        )
        return refs.Reference("sinus remnant", sinus.voxels, sinus.level)
    return sinus
