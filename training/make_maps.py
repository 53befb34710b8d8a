"""Make the packaged maps: arterial territories, border zones, ASPECTS regions and white matter.

All follow from the packaged parcels and textbook anatomy (Tatu 1998, Barber 2000). The borders
between territories are then drawn to where the free lesion shapes stop. One hemisphere is drawn,
and mirrored.
"""

import tarfile
import tempfile
from pathlib import Path

import numpy as np
from material import DATA
from scipy import ndimage

from ictus.core.atlas import Region, Tissue
from ictus.core.filters import blur
from ictus.core.image import Image, bounding_box
from ictus.core.morphology import dilate
from ictus.core.streamlines import flat_voxels
from ictus.io.label_tables import region_rows
from ictus.io.mni import MAPS, load_mni_mask
from ictus.io.packaged import human_atlas
from ictus.io.writing import write_image, write_table

ACA, DEEP_MCA, MCA, PCA, THALAMUS, BRAINSTEM, CEREBELLUM = range(1, 8)
TERRITORIES = (
    ("ACA", "ACA"),
    ("MCA, deep", "MCA"),
    ("MCA, superficial", "MCA"),
    ("PCA, superficial", "PCA"),
    ("PCA, thalamus", "PCA"),
    ("vertebrobasilar, brainstem", "vertebrobasilar"),
    ("vertebrobasilar, cerebellum", "vertebrobasilar"),
)
LOBES = ("frontal", "parietal", "temporal", "occipital")
GANGLIA_TOP_MM = 22  # of the caudate's head, above which ASPECTS has M4 to M6
BORDER_MM = 5


class Half:
    """The template's left half; `x` runs outwards from the midline."""

    def __init__(self):
        atlas = human_atlas()
        grid, self.regions = atlas.template.grid, atlas.parcellation.regions
        box = bounding_box(atlas.mask.data, 8)
        box = (slice(box[0].start, round(grid.to_voxels([0, 0, 0])[0]) + 1), *box[1:])
        self.grid, self.brain = grid.cropped(box), atlas.mask.data[box]
        self.labels = atlas.parcellation.labels.data[box]
        self.x, self.y, self.z = self.grid.coordinates(np.diag([-1.0, 1, 1, 1]))
        self.near = dilate(self.brain, 7, self.grid.spacing)

    def of(self, *names):
        """Parcels or lobes."""
        known = {n: {r.lobe, r.name.removeprefix(f"{r.side} ")} for n, r in self.regions.items()}
        assert set(names) <= set().union(*known.values()), names
        return np.isin(self.labels, [n for n, own in known.items() if own & set(names)])

    def distance(self, *names):
        return ndimage.distance_transform_edt(~self.of(*names))

    @property
    def cortex(self):
        return self.labels >= 1000

    def save(self, name, labels, parts):
        """Odd labels are left, and even ones right. `parts` are names, each with its group."""
        left = np.where(labels > 0, 2 * labels - 1, 0).astype(np.uint8)
        whole = np.concatenate([left, (left + (left > 0))[-2::-1]])
        whole[len(left) - 1, ::2] += whole[len(left) - 1, ::2] > 0  # the midline is shared evenly
        write_image(MAPS / f"{name}.nii.gz", Image(whole, self.grid.affine))
        tissue = Tissue.WHITE if name == "white_matter" else Tissue.GREY
        regions = {
            2 * n + offset: Region(f"{side} {part}", side, group, tissue)
            for n, (part, group) in enumerate(parts)
            for offset, side in ((1, "left"), (2, "right"))
        }
        write_table(MAPS / f"{name}.tsv", region_rows(regions))


def spread(seeds):
    """Each voxel takes the nearest label."""
    nearest = ndimage.distance_transform_edt(
        seeds == 0, return_distances=False, return_indices=True
    )
    return seeds[tuple(nearest)]


def white_matter(half):
    """The names, and for every voxel near the brain the name that it would have if it were white."""
    x, y, z = half.x, half.y, half.z
    labels = spread(sum(n * (half.of(lobe) & half.cortex) for n, lobe in enumerate(LOBES, 1)))
    lentiform, caudate, thalamus, insula = (
        half.distance(*names)
        for names in (("putamen", "pallidum"), ("caudate",), ("thalamus",), ("insula",))
    )
    medial = np.minimum(caudate, thalamus)
    from_cortex = ndimage.distance_transform_edt(~half.cortex)
    beside = np.minimum(caudate, half.distance("lateral ventricle"))
    radiata = (z >= 18) & (z < 34) & (x > 17) & (y > -42) & (y < 24) & (beside < 14)
    external = (lentiform + insula < 11) & (z < 18) & (z > -12)
    capsule = (lentiform + medial < 14) & (z > -6) & (z < 18) & (medial < insula)
    labels[(z >= 34) & (y > -45) & (y < 25) & (x > 14) & (from_cortex > 4)] = 5
    labels[radiata & (from_cortex > 2)] = 6
    labels[external] = 7
    labels[capsule] = np.where(y > -2, 8, 9)[capsule]
    labels[(x < 12) & (beside < 10) & (z > -2) & (lentiform > 10) & (thalamus > 3)] = 10
    parts = [(f"{lobe} white matter", lobe) for lobe in LOBES]
    parts += [(name, name) for name in ("centrum semiovale", "corona radiata", "external capsule")]
    parts += [
        (f"internal capsule, {end} limb", "internal capsule") for end in ("anterior", "posterior")
    ]
    return labels * half.near, [*parts, ("corpus callosum", "corpus callosum")]


def anatomical_territories(half, white):
    x, y, z, of = half.x, half.y, half.z, half.of
    seeds = np.where(half.cortex, MCA, 0)
    medial = of("superior frontal", "supplementary motor area (SMA)", "paracentral", "frontal pole")
    medial |= of("medial orbitofrontal", "cingulate", "precuneus", "accumbens")
    medial |= of("precentral (M1)", "postcentral", "superior parietal", "lateral orbitofrontal") & (
        x < 22
    )
    seeds[medial | ((white == 10) & (half.labels > 0) & ~of("ventricles"))] = ACA
    behind = of("cuneus", "pericalcarine", "lingual", "parahippocampal", "isthmus of cingulate")
    behind |= of("hippocampus") | (of("fusiform", "entorhinal") & (y < -8))
    behind |= of("lateral occipital") & ((x < 28) | (z < -8))
    behind |= of("inferior temporal") & (y < -20) & (z < -18)
    behind |= (seeds == ACA) & (((y < -32) & (z < 30)) | (y < -68))  # with the splenium
    seeds[behind] = PCA
    in_white = of("cerebral white matter")
    deep = (np.isin(white, (6, 8, 9)) & in_white) | of("putamen", "pallidum", "caudate")
    seeds[deep] = DEEP_MCA
    seeds[of("caudate") & (y > 5) & (z < 4)] = ACA  # Heubner's artery
    seeds[(white == 7) & in_white] = MCA
    seeds[of("thalamus") | (of("ventral diencephalon") & (z > -9))] = THALAMUS
    seeds[of("brainstem")], seeds[of("cerebellum")] = BRAINSTEM, CEREBELLUM
    return spread(seeds)


def folded_shapes(half):
    """The flat voxels of each lesion's larger side, on the left."""
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(DATA / "lesion_masks_mni.tar") as tar,
    ):
        for name in sorted(n for n in tar.getnames() if n.endswith(".gz")):
            (path := Path(folder) / "shape.nii.gz").write_bytes(tar.extractfile(name).read())
            shape = load_mni_mask(path, checked=False).part
            points = shape.grid.to_world(np.argwhere(shape.data))
            points[:, 0] *= -1 if len(points) and np.median(points[:, 0]) > 0 else 1
            voxels = flat_voxels(points, half.grid)
            if (voxels >= 0).any():
                yield voxels[voxels >= 0]


def drawn_by_lesions(half, labels):
    """Near a border between cerebral arteries, a voxel goes to the one whose strokes reach it."""
    arteries = np.array([0, 1, 2, 2, 3, 3, 0, 0])[labels]
    reached = np.zeros((3, *labels.shape), np.float32)
    for voxels in folded_shapes(half):
        counts = np.bincount(arteries.ravel()[voxels], minlength=4)
        if counts[1:].max() > 0.7 * len(voxels):
            reached[counts[1:].argmax()].ravel()[voxels] += 1
    votes = []
    for artery, count in enumerate(reached, 1):
        own, count = arteries == artery, blur(count, 2)
        # Against its own territory nearby, or the commonest kind of stroke would take all.
        usual = blur(count * own * half.brain, 8) / np.maximum(blur(own & half.brain, 8), 1e-3)
        votes.append(blur(own, 4) * (count + 1) / (usual + 1))
    winner, moved = np.argmax(votes, axis=0) + 1, labels.copy()
    for artery, parts in enumerate(((ACA,), (DEEP_MCA, MCA), (PCA, THALAMUS)), 1):
        gained = (winner == artery) & (arteries != artery) & (arteries > 0) & ~half.of("deep grey")
        moved[gained] = spread(labels * np.isin(labels, parts))[gained]
    return moved * half.near


def border_zones(half, territories):
    def between(first, second):
        near = (dilate(territories == n, BORDER_MM, half.grid.spacing) for n in (first, second))
        return np.logical_and(*near) & np.isin(territories, (first, second))

    labels = between(ACA, MCA) + 2 * (between(MCA, PCA) & ~between(ACA, MCA))
    labels[between(DEEP_MCA, MCA) & (half.z > GANGLIA_TOP_MM)] = 3
    names = ("ACA-MCA border zone", "MCA-PCA border zone", "internal border zone")
    return labels, [(name, "border zone") for name in names]


def aspects(half, territories, white):
    y, of = half.y, half.of
    frontal = spread(half.cortex * (1 + (of("frontal") & half.cortex))) == 2
    low = np.where(frontal & (y > 0), 5, np.where(y < -35, 7, 6))
    high = np.where(y > 10, 8, np.where(y < -40, 10, 9))  # thirds of the territory's length
    labels = np.where(half.z < GANGLIA_TOP_MM, low, high) * np.isin(territories, (MCA, DEEP_MCA))
    labels[(half.z < GANGLIA_TOP_MM) & (territories == DEEP_MCA)] = 0
    in_white = of("cerebral white matter")
    labels[of("insula") | ((white == 7) & in_white)] = 4
    labels[np.isin(white, (8, 9)) & in_white] = 3
    labels[of("caudate")], labels[of("putamen", "pallidum")] = 1, 2
    names = ("caudate", "lentiform", "internal capsule", "insula", *(f"M{n}" for n in range(1, 7)))
    return labels * (half.brain & ~of("ventricles")), [(name, name) for name in names]


def main():
    half = Half()
    white, names = white_matter(half)
    half.save("white_matter", white, names)
    territories = drawn_by_lesions(half, anatomical_territories(half, white))
    half.save("territories", territories, TERRITORIES)
    half.save("border_zones", *border_zones(half, territories))
    half.save("aspects", *aspects(half, territories, white))


if __name__ == "__main__":
    main()
