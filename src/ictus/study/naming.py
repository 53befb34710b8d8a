"""BIDS names for the plainly named outputs of a step."""

from pathlib import Path
from typing import Any

from ictus.commands.shared.job import Destination
from ictus.io.bids import Session
from ictus.io.head_record import HeadRecord

# Outputs that BIDS has a name for. The rest are named desc-<step>_<plain name>.
_STANDARD = {
    "lesion": {
        "lesion_mask.nii.gz": "label-lesion_mask.nii.gz",
        "lesion_prob.nii.gz": "label-lesion_probseg.nii.gz",
        "lesion_mask_mni.nii.gz": "space-MNI152NLin2009aSym_label-lesion_mask.nii.gz",
        "old_lesion_mask.nii.gz": "label-lesion_desc-old_mask.nii.gz",
        "compartments.nii.gz": "desc-compartments_dseg.nii.gz",
    },
    "anat": {
        "brain_mask.nii.gz": "desc-brain_mask.nii.gz",
        "tissues.nii.gz": "desc-tissues_dseg.nii.gz",
        "parcels.nii.gz": "desc-parcels_dseg.nii.gz",
        "parcels.tsv": "desc-parcels_dseg.tsv",
    },
    "bbb": {"leakage_mask.nii.gz": "desc-leakage_mask.nii.gz"},
}


def destination(out: Path, session: Session, step: str, datatype: str) -> Destination:
    standard = _STANDARD.get(step, {})

    def rename(name: str) -> str:
        ending = standard.get(name, f"desc-{step}_{name}")
        return "/".join([*session.parts, datatype, "_".join([*session.parts, ending])])

    def sidecar(name: str) -> dict[str, Any] | None:
        if name not in standard:
            return None
        content = {
            "Description": f"{name.removesuffix('.nii.gz').replace('_', ' ')} of the {step} step"
        }
        if standard[name].endswith("mask.nii.gz"):
            content["Type"] = {"lesion": "Lesion", "anat": "Brain"}.get(step, "ROI")
        return content

    return Destination(out, rename, sidecar, session.parts[0])


def head_record(out: Path, session: Session) -> HeadRecord:
    place = destination(out, session, "head", "anat")
    return HeadRecord(out, place.rename(""), place.owner)
