"""Where a lesion lies: in which artery's territory, and in which white matter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ictus.core.atlas import Parcellation
from ictus.core.image import Array, Image
from ictus.core.morphology import components
from ictus.core.streamlines import flat_voxels, values_at
from ictus.core.transform import IDENTITY, Transform
from ictus.io.mni import packaged_map

Row = dict[str, Any]
# Of the lesion. A second territory is named if the lesion spills so far into it, or has foci of its own there.
_SPILL_SHARE, _FOCI_SHARE = 0.25, 0.1
_CEREBRAL_WHITE = "cerebral white matter"


@dataclass(frozen=True, eq=False)
class PlacedLesion:
    """The lesion's own voxels as points in MNI space, so that loads add up to its volume.

    `foci` numbers each point's focus, and `white` flags those in the cerebral white matter.
    """

    points: Array
    foci: Array
    white: Array
    voxel_ml: float

    @staticmethod
    def of(mask: Image, parcels: Parcellation, to_mni: Transform = IDENTITY) -> "PlacedLesion":
        """`parcels` lie in the mask's space."""
        own = mask.grid.to_world(np.argwhere(mask.data))
        white = [n for n, region in parcels.regions.items() if is_cerebral_white(region.name)]
        return PlacedLesion(
            to_mni.move_points(own),
            components(mask.data)[0][mask.data],
            np.isin(_labels_at(parcels, own), white),
            mask.grid.voxel_ml,
        )


def is_cerebral_white(name: str) -> bool:
    return name.endswith(_CEREBRAL_WHITE)


def region_load(lesion: PlacedLesion, atlas: Parcellation) -> list[Row]:
    """One row per region. `lesion_percent` is of the region's size on the template."""
    size = max(atlas.regions) + 1
    counts = np.bincount(_labels_at(atlas, lesion.points), minlength=size)
    whole_ml = np.bincount(atlas.labels.data.ravel(), minlength=size) * atlas.labels.grid.voxel_ml
    return [
        {
            "label": n,
            "name": region.name,
            "side": region.side,
            "lesion_ml": counts[n] * lesion.voxel_ml,
            "lesion_percent": min(100 * counts[n] * lesion.voxel_ml / whole_ml[n], 100),
        }
        for n, region in sorted(atlas.regions.items())
        if whole_ml[n]
    ]


def territory_load(lesion: PlacedLesion) -> list[Row]:
    """The territories add up to the lesion. The border zones lie across them."""
    rows = _load(lesion, "territories", "territory", "artery", rest="outside the territories")
    return rows + _load(lesion, "border_zones", "territory", "artery")


def white_matter_load(lesion: PlacedLesion) -> list[Row]:
    """The cerebral white matter's load, by name."""
    return _load(lesion, "white_matter", "name", "part", lesion.white, "other white matter")


def name_white_places(foci: list[Row]) -> None:
    """Where a focus's place is the cerebral white matter, put the name of that at its centre."""
    names = packaged_map("white_matter")
    for focus in (focus for focus in foci if is_cerebral_white(focus["place"] or "")):
        label = _labels_at(names, np.array([[focus[f"mni_{axis}_mm"] for axis in "xyz"]]))[0]
        focus["place"] = names.regions[label].name if label else focus["place"]


def name_territories(lesion: PlacedLesion) -> list[str]:
    """Such as "left MCA" or "vertebrobasilar", the one with most lesion first."""
    territories = packaged_map("territories")
    named = {
        n: region.lobe if region.lobe == "vertebrobasilar" else f"{region.side} {region.lobe}"
        for n, region in territories.regions.items()
    }
    names = list(dict.fromkeys(named.values()))
    index = np.array([-1, *(names.index(named[n]) for n in sorted(named))])
    own = index[_labels_at(territories, lesion.points)]
    if not (own >= 0).any():
        return []
    counts = np.zeros((lesion.foci.max() + 1, len(names)))
    np.add.at(counts, (lesion.foci[own >= 0], own[own >= 0]), 1 / np.sum(own >= 0))
    shares = counts.sum(axis=0)
    of_foci = np.bincount(counts.argmax(axis=1), counts.sum(axis=1), len(names))
    kept = (shares >= min(_SPILL_SHARE, shares.max())) | (of_foci >= _FOCI_SHARE)
    return [names[n] for n in np.argsort(-shares, kind="stable") if kept[n]]


def _labels_at(atlas: Parcellation, points: Array) -> Array:
    return values_at(atlas.labels.data, flat_voxels(points, atlas.labels.grid))


def _load(
    lesion: PlacedLesion,
    map_name: str,
    name_key: str,
    group_key: str,
    chosen: Array | slice = slice(None),
    rest: str = "",
) -> list[Row]:
    atlas = packaged_map(map_name)
    counts = np.bincount(_labels_at(atlas, lesion.points[chosen]), minlength=len(atlas.regions) + 1)
    places = [(n, region.name, region.side, region.lobe) for n, region in atlas.regions.items()]
    places += [(0, rest, "n/a", "n/a")] * bool(rest and counts[0])
    return [
        {
            name_key: name,
            "side": side,
            group_key: group,
            "lesion_ml": counts[n] * lesion.voxel_ml,
            "share_of_lesion_percent": 100 * counts[n] / max(len(lesion.points), 1),
        }
        for n, name, side, group in places
    ]
