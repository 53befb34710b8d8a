"""The patients of a lesion-symptom study: each one's mask, score and covariates."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.io.bids import Session
from ictus.io.corrections import corrections_folder, read_corrections
from ictus.io.packaged import SPACE
from ictus.io.participants import SUBJECT_COLUMNS, attributes_of
from ictus.io.tables import Table, column_key, read_table

_MASK_COLUMNS = ("mask path", "lesion mask", "lesion", "path", "file")


@dataclass(frozen=True, eq=False)
class Patients:
    """`covariates` has a column for each number, and for each level of a text but the first."""

    names: list[str]
    masks: list[Path]
    scores: Array
    covariates: Array
    left_out: dict[str, str]


def read_patients(path: Path, score: str, covariates: Sequence[str], run: Path | None) -> Patients:
    """Masks are those of the table's `mask` column, or with `run`, those of its subjects."""
    score, *keys = map(column_key, (score, *covariates))
    if score in keys:
        raise InputError("--covariate", f"{score} is the score", "Leave it out")
    finder = {"subject": SUBJECT_COLUMNS} if run else {"mask": _MASK_COLUMNS}
    table = read_table(path, dict.fromkeys((score, *keys), ()) | finder)
    if not table.is_numeric(score):
        raise InputError(path, f"the score, {score}, holds text or nothing", "Give numbers")
    names, found = _masks_of_run(table, run) if run else _masks_in(table)
    left_out = {}
    for row, (name, mask) in enumerate(zip(names, found, strict=True)):
        if missing := [key for key in (score, *keys) if table.columns[key][row] is None]:
            left_out[name] = f"no {missing[0]}"
        elif isinstance(mask, str):
            left_out[name] = mask
    kept = [row for row, name in enumerate(names) if name not in left_out]
    masks = [Path(found[row]) for row in kept]
    if len({mask.resolve() for mask in masks}) < len(masks):
        raise InputError(path, "names one mask twice", "Give each patient one row")
    columns = [column for key in keys for column in _as_numbers(table, key, kept)]
    return Patients(
        [names[row] for row in kept],
        masks,
        np.array(table.numbers(score, gaps=True))[kept],
        np.reshape(columns, (len(columns), len(kept))).T,
        left_out,
    )


def _masks_in(table: Table) -> tuple[list[str], list[Path | str]]:
    """Each row's name, and its mask or why it has none. A path is from the table's folder, or from here."""
    known = map(column_key, ("subject", *SUBJECT_COLUMNS))
    labels = next((table.columns[key] for key in known if key in table.columns), [])
    unique = len(set(filter(None, labels))) == len(table.lines)
    names = list(map(str, labels)) if unique else [f"line {line}" for line in table.lines]
    masks: list[Path | str] = []
    for cell in table.columns["mask"]:
        given = Path((cell or "").replace("\\", "/"))
        beside = table.path.parent / given
        masks.append(
            "no mask" if not cell else given if given.is_file() and not beside.exists() else beside
        )
    return names, masks


def _masks_of_run(table: Table, run: Path) -> tuple[list[str], list[Path | str]]:
    found: dict[str, dict[str, str | None]] = {}
    for status in run.glob("logs/sub-*.json"):
        subject = status.stem.removeprefix("sub-")
        found[subject] = {
            "mask": _first_mask(run, subject, json.loads(status.read_bytes())["steps"])
        }
    if not found:
        raise InputError(run, "holds no results", "Give the output folder of `ictus run`")
    found = {label.lstrip("0") or "0": own for label, own in found.items()} | found
    labels = [text.removeprefix("sub-") for text in table.texts("subject")]
    masks = (attributes_of(found, label).get("mask") for label in labels)
    return [f"sub-{label}" for label in labels], [
        run / mask if mask else "no lesion step, or excluded in review" for mask in masks
    ]


def _first_mask(run: Path, subject: str, steps: list[dict[str, str]]) -> str | None:
    """The steps are in the order of the visits."""
    for step in steps:
        if step["step"] == "lesion" and step["state"] == "done":
            review = read_corrections(corrections_folder(run, Session(subject, step["session"])))
            if review.excluded:
                continue
            if review.digest != step.get("corrections", ""):
                found = f"sub-{subject} was corrected after its last run"
                raise InputError(run, found, "Run the participant level again")
            mask = f"space-{SPACE}_label-lesion_mask.nii.gz"
            return step["summary"].replace("desc-lesion_summary.json", mask)
    return None


def _as_numbers(table: Table, key: str, rows: list[int]) -> list[Array]:
    if table.is_numeric(key):
        return [np.array(table.numbers(key, gaps=True))[rows]]
    levels = np.array(table.levels(key), str)[rows]
    return [(levels == level).astype(float) for level in np.unique(levels)[1:]]
