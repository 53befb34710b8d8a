"""FreeSurfer's label numbers, as regions with a side, a lobe and a tissue."""

from collections.abc import Iterable

from ictus.core.atlas import Region, Tissue

# Desikan-Killiany cortex: 1000 + n on the left, 2000 + n on the right. 36 is ictus's own.
_CORTEX = {
    "frontal": {
        3: "caudal middle frontal", 12: "lateral orbitofrontal", 14: "medial orbitofrontal",
        17: "paracentral", 18: "pars opercularis", 19: "pars orbitalis", 20: "pars triangularis",
        24: "precentral (M1)", 27: "rostral middle frontal", 28: "superior frontal",
        32: "frontal pole", 36: "supplementary motor area (SMA)",
    },
    "parietal": {
        8: "inferior parietal", 22: "postcentral", 25: "precuneus", 29: "superior parietal",
        31: "supramarginal",
    },
    "temporal": {
        1: "banks of superior temporal sulcus", 6: "entorhinal", 7: "fusiform",
        9: "inferior temporal", 15: "middle temporal", 16: "parahippocampal",
        30: "superior temporal", 33: "temporal pole", 34: "transverse temporal",
    },
    "occipital": {5: "cuneus", 11: "lateral occipital", 13: "lingual", 21: "pericalcarine"},
    "cingulate": {
        2: "caudal anterior cingulate", 10: "isthmus of cingulate", 23: "posterior cingulate",
        26: "rostral anterior cingulate",
    },
    "insula": {35: "insula"},
    "n/a": {0: "unassigned cortex"},
}  # fmt: skip
_PAIRED = {
    (2, 41): ("cerebral white matter", "white matter", Tissue.WHITE),
    (3, 42): ("cerebral cortex", "n/a", Tissue.GREY),
    (4, 43): ("lateral ventricle", "ventricles", Tissue.CSF),
    (5, 44): ("inferior lateral ventricle", "ventricles", Tissue.CSF),
    (7, 46): ("cerebellar white matter", "cerebellum", Tissue.WHITE),
    (8, 47): ("cerebellar cortex", "cerebellum", Tissue.GREY),
    (10, 49): ("thalamus", "deep grey", Tissue.GREY),
    (11, 50): ("caudate", "deep grey", Tissue.GREY),
    (12, 51): ("putamen", "deep grey", Tissue.GREY),
    (13, 52): ("pallidum", "deep grey", Tissue.GREY),
    (17, 53): ("hippocampus", "temporal", Tissue.GREY),
    (18, 54): ("amygdala", "temporal", Tissue.GREY),
    (26, 58): ("accumbens", "deep grey", Tissue.GREY),
    (28, 60): ("ventral diencephalon", "deep grey", Tissue.GREY),
    (30, 62): ("vessel", "deep grey", Tissue.GREY),
    (31, 63): ("choroid plexus", "ventricles", Tissue.CSF),
}
_UNPAIRED = {
    14: ("third ventricle", "ventricles", Tissue.CSF),
    15: ("fourth ventricle", "ventricles", Tissue.CSF),
    16: ("brainstem", "brainstem", Tissue.WHITE),
    24: ("CSF", "ventricles", Tissue.CSF),
    72: ("fifth ventricle", "ventricles", Tissue.CSF),
    77: ("white-matter hypointensities", "white matter", Tissue.WHITE),
    80: ("other hypointensities", "deep grey", Tissue.GREY),
    85: ("optic chiasm", "n/a", Tissue.WHITE),
    251: ("posterior corpus callosum", "white matter", Tissue.WHITE),
    252: ("mid-posterior corpus callosum", "white matter", Tissue.WHITE),
    253: ("central corpus callosum", "white matter", Tissue.WHITE),
    254: ("mid-anterior corpus callosum", "white matter", Tissue.WHITE),
    255: ("anterior corpus callosum", "white matter", Tissue.WHITE),
}


def freesurfer_regions(numbers: Iterable[int]) -> dict[int, Region]:
    """Regions for these label numbers. Unknown numbers are kept, and named by their number."""
    known = {n: Region(name, "n/a", lobe, tissue) for n, (name, lobe, tissue) in _UNPAIRED.items()}
    for index, side in enumerate(("left", "right")):
        for pair, (name, lobe, tissue) in _PAIRED.items():
            known[pair[index]] = Region(f"{side} {name}", side, lobe, tissue)
        for lobe, members in _CORTEX.items():
            for number, name in members.items():
                known[1000 * (index + 1) + number] = Region(f"{side} {name}", side, lobe)
    return {int(n): known.get(int(n), Region(f"label {n}")) for n in numbers if n}
