"""What is known of a head, as entries of its record and back."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from ictus.anatomy.bias import Shading
from ictus.anatomy.brain import Brain
from ictus.anatomy.mapping import Anatomy, AtlasMap
from ictus.core.atlas import Atlas, Parcellation
from ictus.core.image import Grid, Image
from ictus.core.transform import Transform
from ictus.io.head_record import Entry
from ictus.register.alignment import Alignment
from ictus.register.quality import Agreement


def brain_entry(brain: Brain) -> Entry:
    facts = {
        "scan": Path(brain.scan.name).name,
        "levels": brain.levels,
        "match": asdict(brain.match),
        "share_seen": brain.share_seen,
    }
    images = {"mask": brain.scan.with_data(brain.mask), "shading": brain.shading.coarse}
    return Entry(facts, images, brain.to_atlas)


def stored_brain(entry: Entry, scan: Image, atlas: Atlas) -> Brain:
    assert entry.to_atlas is not None
    mask, shading = entry.images["mask"].data > 0, _stored_shading(entry, scan.grid)
    match, seen = Agreement(**entry.facts["match"]), entry.facts["share_seen"]
    return Brain(scan, mask, shading, entry.to_atlas, atlas, match, seen)


def _stored_shading(entry: Entry, grid: Grid) -> Shading:
    return Shading(entry.images["shading"], np.array(entry.facts["levels"]), grid)


def pose_entry(alignment: Alignment, moving: Image, fixed: Image) -> Entry:
    names = {"moving": Path(moving.name).name, "fixed": Path(fixed.name).name}
    plain = {
        "moving_to_fixed": alignment.moving_to_fixed.matrix,
        "agreement": asdict(alignment.agreement),
    }
    return Entry(names | {"alignment": vars(alignment) | plain})


def stored_pose(entry: Entry) -> Alignment:
    facts = entry.facts["alignment"]
    placed, match = Transform.from_matrix(facts["moving_to_fixed"]), Agreement(**facts["agreement"])
    return Alignment(**facts | {"moving_to_fixed": placed, "agreement": match})


def map_entry(atlas_map: AtlasMap) -> Entry:
    return Entry(asdict(atlas_map.agreement), to_atlas=atlas_map.to_atlas)


def stored_map(entry: Entry) -> AtlasMap:
    assert entry.to_atlas is not None
    return AtlasMap(entry.to_atlas, Agreement(**entry.facts))


def anatomy_entry(anatomy: Anatomy) -> Entry:
    scan = anatomy.brain.scan
    images = {
        "shading": anatomy.shading.coarse,
        "fractions": scan.with_data(np.moveaxis(anatomy.fractions, 0, -1)),
        "tissues": scan.with_data(anatomy.tissues),
        "parcels": anatomy.parcellation.labels,
    }
    return Entry({"scan": Path(scan.name).name, "levels": anatomy.shading.levels}, images)


def stored_anatomy(entry: Entry, brain: Brain, atlas_map: AtlasMap) -> Anatomy:
    scan, images = brain.scan, entry.images
    labels = scan.with_data(images["parcels"].data.astype(np.int32))
    return Anatomy(
        brain,
        atlas_map,
        _stored_shading(entry, scan.grid),
        np.moveaxis(images["fractions"].data, -1, 0),
        images["tissues"].data.astype(np.uint8),
        Parcellation(labels, brain.atlas.parcellation.regions),
    )
