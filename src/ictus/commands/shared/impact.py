"""What `ictus lesion` and `ictus impact` both say of a lesion in MNI space."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Job
from ictus.core.atlas import Parcellation, Tissue
from ictus.core.image import Image
from ictus.core.streamlines import Tractogram
from ictus.impact.aspects import aspects_regions, aspects_scores
from ictus.impact.disconnection import Disconnection, Paths
from ictus.impact.territories import (
    PlacedLesion,
    name_territories,
    region_load,
    territory_load,
    white_matter_load,
)
from ictus.io.mni import load_mni_regions
from ictus.io.packaged import human_atlas
from ictus.io.tract_atlas import load_tract_atlas
from ictus.io.writing import table_writer
from ictus.report.impact import Impact


@dataclass(frozen=True, eq=False)
class Norms:
    """The streamlines, and the user's own regions if there are any."""

    tracts: Tractogram
    own_tracts: bool
    regions: Parcellation | None

    @staticmethod
    def load(job: Job, tracts: Path | None, regions: Path | None) -> "Norms":
        own = None if regions is None else load_mni_regions(regions)
        if own is not None:
            job.note(own.labels)
        return Norms(load_tract_atlas(tracts), tracts is not None, own)

    @cached_property
    def paths(self) -> Paths:
        return Paths.of(self.tracts, human_atlas().template.grid)

    def prepare(self) -> None:
        """Work out what no lesion changes, while the lesion is still being sought."""
        _ = human_atlas().ventricles, self.paths.whole_density, self.paths.sides

    @property
    def nodes(self) -> Parcellation:
        if self.regions is not None:
            return self.regions
        parcels = human_atlas().parcellation
        grey = {
            n: region
            for n, region in parcels.regions.items()
            if region.tissue is Tissue.GREY or region.lobe == "brainstem"
        }
        return Parcellation(parcels.labels, grey)


def save_impact(
    job: Job, lesion: PlacedLesion, in_mni: Image, norms: Norms, *, map_name: str, like: Image
) -> Impact:
    """`in_mni` is the mask on the template's grid. The disconnection map is saved on that of `like`."""
    severed = Disconnection(norms.paths, in_mni.data)
    tables = {
        "territory_load": territory_load(lesion),
        "white_matter_load": white_matter_load(lesion),
        "aspects": aspects_regions(in_mni),
        "disconnection": severed.bundles,
    }
    if norms.regions is not None:
        tables["region_load"] = region_load(lesion, norms.regions)
    for name, rows in tables.items():
        job.table(name, rows)
    territories, percent = name_territories(lesion), like.with_data(severed.map(like.grid))
    job.results |= {
        "territory": ", ".join(territories) or "none",
        "aspects": aspects_scores(tables["aspects"]),
        "cst_load_ml": {side: severed.corticospinal_load_ml(side) for side in ("left", "right")},
    }
    job.image(map_name, percent.data, like)
    _save_matrices(job, severed, norms.nodes)
    return Impact(territories, tables, in_mni, percent, norms.own_tracts)


def _save_matrices(job: Job, severed: Disconnection, nodes: Parcellation) -> None:
    every, cut = severed.matrices(nodes)
    names = [nodes.regions[n].name for n in sorted(nodes.regions)]
    percent = 100 * cut / np.where(every > 0, every, np.nan)
    for name, matrix in (("disconnection_matrix", percent), ("streamline_matrix", every)):
        with table_writer(job.path(f"{name}.tsv"), ["region", *names]) as add:
            for region, row in zip(names, matrix.tolist(), strict=True):
                add([region, *row])
