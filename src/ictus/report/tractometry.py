"""The report of `ictus tractometry`."""

from collections.abc import Mapping, Sequence

from ictus.core.image import Image
from ictus.core.streamlines import Streamlines
from ictus.report.model import Listing, Rows, Section
from ictus.report.tracts import lengths_picture, plain_bundles_picture, profiles_picture
from ictus.tracts.tractometry import NODES

_SHOWN = 18
_COLUMNS = {
    "bundle": "Tract",
    "n_streamlines": "Streamlines",
    "length_mm": "Length (mm)",
    "volume_ml": "Volume (ml)",
    "afd_ml": "Fibre density (ml)",
    "afd_per_length_mm2": "Over length (mm²)",
}


def describe_tracts(
    rows: Rows,
    profiles: Mapping[str, Rows],
    maps: Sequence[str],
    lengths: Mapping[str, Rows],
    lines: Mapping[str, Streamlines],
    brain: Image,
) -> Section:
    shown = list(lines)[:_SHOWN]
    columns = {key: title for key, title in _COLUMNS.items() if key in rows[0]}
    section = Section("Tractometry", f"{len(rows)} tract(s) were measured.")
    section.evidence += [Listing("Means", columns | {name: name for name in maps}, rows)]
    if brain.data.any():
        drawn = {name: lines[name] for name in shown}
        section.evidence.append(plain_bundles_picture("The tracts.", drawn, brain, 200))
    section.evidence += [
        *(profiles_picture({name: profiles[name] for name in shown}, metric) for metric in maps),
        lengths_picture({name: lengths[name] for name in shown}),
    ]
    section.methods = [
        f"Maps were averaged at {NODES} nodes of each tract's centroid. Fibre density is the amplitude "
        "of the peak that the tract follows, summed over the voxels that it enters (Raffelt 2012)."
    ]
    return section
