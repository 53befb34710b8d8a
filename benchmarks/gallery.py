"""Run the product on every real case, and put all check pictures and warnings on one page.

python benchmarks/gallery.py OUT [PATTERN ...]

Look at every row of OUT/gallery.html. Patterns, such as "acute*", run only those cases again;
with none, only the cases that OUT lacks are run.
"""

import json
import shutil
import sys
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from common import DATA, THREADS, print_row
from scipy.io import loadmat

import ictus
from ictus.core.runtime import using_threads
from ictus.report.model import Picture, Section
from ictus.report.page import Part, render_page
from ictus.report.stored import read_section

CONTRASTS = ("dwi", "adc", "b0", "flair", "t2", "t1")
ATLASES = {
    "waxholm": ("WHS_SD_rat.QA.nii.gz", "WHS_SD_rat_atlas.nii.gz", "WHS_SD_rat_atlas.txt"),
    "sigma": (
        "SIGMA_InVivo_Brain_Template_Masked.nii.gz",
        "SIGMA_InVivo_Anatomical_Brain_Atlas.nii.gz",
        "SIGMA_InVivo_Anatomical_Brain_Atlas_Labels.txt",
    ),
}


def name_of(path):
    return "_".join(path.relative_to(DATA).parts).partition(".")[0]


def lesion_cases():
    groups = ("acute/*", "healthy/*", "pile_up/*", "white_matter/*", "chronic/arc/*")
    for folder in (folder for pattern in groups for folder in sorted(DATA.glob(pattern))):
        scans = {c: path for c in CONTRASTS if (path := folder / f"{c}.nii.gz").exists()}
        drawn = next(iter(sorted(folder.glob("lesion*.nii.gz"))), None)
        yield name_of(folder), partial(ictus.segment_lesion, **scans, reference=drawn)
    chronic, head = DATA / "chronic", DATA / "gadolinium/head"
    drawn = chronic / "t2_lesion.nii.gz"
    yield "chronic_t2", partial(ictus.segment_lesion, t2=chronic / "t2.nii.gz", reference=drawn)
    scans = {"flair": "flair", "t2": "t2", "t1": "pre"}
    scans = {contrast: head / f"{stem}.nii.gz" for contrast, stem in scans.items()}
    yield "gadolinium_lesion", partial(ictus.segment_lesion, **scans)


def anatomy_cases():
    for pattern in ("chronic/large*", "head/T1.mgz", "more_heads/*", "labelled/*_t1.nii.gz"):
        for scan in sorted(DATA.glob(pattern)):
            yield name_of(scan), partial(ictus.map_anatomy, scan)
    for folder in sorted(DATA.glob("gadolinium/*")):
        pair = (folder / f"{stem}.nii.gz" for stem in ("pre", "post"))
        yield name_of(folder), partial(ictus.map_leakage, *pair)
    pair = (DATA / f"labelled/{subject}_t1.nii.gz" for subject in (1001, 1128))
    yield "labelled_pair", partial(ictus.register_images, *pair)


def diffusion_cases():
    def maps(series, output):
        pre = ictus.preprocess_dwi(series, output=output / "1_preproc")
        ictus.fit_dwi(pre.images["dwi"], mask=pre.images["brain_mask"], output=output / "2_fit")

    yield "diffusion_bids", partial(ictus.run_study, DATA / "diffusion/bids")
    for series in (
        DATA / "diffusion/philips/dwi.nii.gz",
        *sorted(DATA.glob("diffusion/repeat/*.gz")),
    ):
        yield name_of(series), partial(maps, series)
    slab = DATA / "diffusion/two_shell"
    yield "diffusion_slab", partial(ictus.fit_dwi, slab / "dwi.nii.gz", mask=slab / "mask.nii.gz")
    maps_of = {"peaks": DATA / "bundles/peaks.nii.gz", "fa": DATA / "bundles/FA.nii.gz"}
    yield "bundles", partial(ictus.segment_bundles, **maps_of)


def rodent_cases(out):
    rodent = DATA / "rodent"
    for name, files in ATLASES.items():
        yield f"rodent_{name}", partial(ictus.make_atlas, *(rodent / name / file for file in files))
    mice, names = rodent / "mouse_labelled", out / "mouse_names.txt"
    names.write_text("".join(f"{n} region {n}\n" for n in range(1, 41)))
    first = (mice / "1_t2.nii.gz", mice / "1_labels.nii.gz", names)
    yield "rodent_mouse", partial(ictus.make_atlas, *first)
    scans = {
        rodent / "rat_t2.nii.gz": "sigma",
        rodent / "mouse_head/t1.nii.gz": "mouse",
        **{mice / f"{n}_t2.nii.gz": "mouse" for n in (2, 3)},
    }
    for scan, atlas in scans.items():
        yield name_of(scan), partial(ictus.map_anatomy, scan, atlas=out / f"rodent_{atlas}")


def other_cases():
    def breast(output):
        source = loadmat(DATA / "dce/breast.mat")
        signal = np.moveaxis(np.abs(source["DCEdata"]), 0, -1)[:, :, None]
        series = nib.Nifti1Image(signal, np.eye(4))
        ictus.cluster_dce(series, times_s=source["t"].ravel(), output=output)

    times, t1 = np.loadtxt(DATA / "t1/times_ms.txt"), DATA / "t1"
    yield "t1", partial(ictus.map_t1, t1 / "ir.nii.gz", times_ms=times, mask=t1 / "mask.nii.gz")
    yield "dce_breast", breast
    for name in ("siemens_dwi_dicom.tar.xz", "bruker", "varian"):
        source = DATA / "scanner" / name
        yield name_of(source), partial(ictus.import_scans, source, subject="01")


def parts_of(name, folder):
    if (folder / "refused.txt").exists():
        yield Part(Section(name, "Refused."), [(folder / "refused.txt").read_text()])
    for path in sorted(folder.rglob("*summary.json")):
        summary = json.loads(path.read_text())
        section = read_section(Path(str(path).replace("summary.json", "report.json")), summary)
        pictures = [p for p in (*section.evidence, *section.checks) if isinstance(p, Picture)]
        title = f"{name}: {summary['command']}"
        shown = replace(section, title=title, evidence=pictures, checks=[], methods=[])
        yield Part(shown, summary["warnings"])


def main(out, patterns):
    out.mkdir(parents=True, exist_ok=True)
    groups = (lesion_cases(), anatomy_cases(), diffusion_cases(), rodent_cases(out), other_cases())
    parts = []
    for name, run in (case for group in groups for case in group):
        folder = out / name
        if any(fnmatch(name, p) for p in patterns) if patterns else not folder.exists():
            shutil.rmtree(folder, ignore_errors=True)
            try:
                run(output=folder)
            except ictus.InputError as error:
                folder.mkdir(exist_ok=True)
                (folder / "refused.txt").write_text(str(error))
        for part in parts_of(name, folder):
            print_row(part.section.title, part.section.headline, " ".join(part.warnings))
            parts.append(part)
    (out / "gallery.html").write_text(render_page("Gallery", parts), encoding="utf-8")


if __name__ == "__main__":
    with using_threads(THREADS):
        main(Path(sys.argv[1]), sys.argv[2:])
