"""Walk a subject's folders: its visits in order, their images and lesion masks, and what is left over."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ictus.core.errors import InputError
from ictus.io.bids import BidsImage, Session, is_ours
from ictus.io.participants import attributes_of, read_sessions
from ictus.io.sidecars import parse_name
from ictus.io.tables import read_table
from ictus.io.text import sidecar_value
from ictus.io.visits import natural_key, visit_order

LESION_MASK = "it is a lesion mask"
_IMAGE = re.compile(r"([^.].*?)\.(nii|nii\.gz|mgz|hdr)$", re.IGNORECASE)
_MASKS = ("mask", "msk", "roi", "seg", "dseg", "lesion", "lesions", "lesionmask")
# Any other space is a template's, or unknown.
_OWN_SPACES = (
    r"orig\w*|native|individual|scanner|subject|anat|t1w?|t2w?|flair|dwi|trace|adc|b0|b1000"
)


def list_sessions(root: Path, subject: str, order: Sequence[str] = ()) -> list[Session]:
    """Earliest first, with masks from the data set or its derivatives. `order` is the user's."""
    folder = root / f"sub-{subject}"
    labels = [p.name[4:] for p in folder.glob("ses-*") if p.is_dir()]
    acquired: dict[str, str | None] = {}
    with suppress(
        InputError
    ):  # the labels then decide, and the group level names the table's fault
        acquired = _acquired(folder, subject, labels)
    labels, certain = visit_order(labels, acquired, order)
    sessions = [Session(subject, label, order_guessed=not certain) for label in labels]
    sessions = sessions or [Session(subject, None)]
    by_folder = {session.parts[-1]: session for session in sessions}
    others = (p for p in sorted(root.glob("derivatives/*")) if not is_ours(p))
    for source in (root, root / "derivatives", *others):
        for path, is_folder in _walk(source / folder.name):
            inner = path.relative_to(source / folder.name).parts
            session = by_folder.get(inner[0]) if labels else sessions[0]
            _sort(
                path,
                is_folder,
                session,
                sessions[0],
                raw=source == root,
                depth=len(inner) - bool(labels),
            )
    for session in sessions:
        _set_template_masks_aside(session)
    return sessions


def is_lesion_mask(image: BidsImage) -> bool:
    if image.kind not in _MASKS:
        return False
    words = " ".join(
        [image.kind, *(image.entities.get(key, "") for key in ("label", "desc", "seg"))]
    )
    if re.search("lesion|infarct|stroke", words.lower()) or image.entities.get("label") in (
        "L",
        "l",
    ):
        return True
    with suppress(InputError):
        if stated := sidecar_value(image.sidecar, "Type"):
            return str(stated).lower() == "lesion"
    return image.kind == "msk" and not {"label", "desc"} & image.entities.keys()


def _sort(
    path: Path, is_folder: bool, session: Session | None, first: Session, *, raw: bool, depth: int
) -> None:
    """Put a file among its session's images or masks, or say why not. Derivatives give masks alone."""
    match = None if is_folder else _IMAGE.match(path.name)
    image = match and BidsImage(path, *parse_name(match[1]))
    is_mask = bool(image and is_lesion_mask(image))
    if not (raw or is_mask):
        return
    reason = ""
    if image is None:
        reason = "it holds no NIfTI image; `ictus import` converts scanner files"
    elif session is None:
        reason = "it lies beside the ses-* folders, so belongs to no visit"
    elif depth > 2 or not path.name.startswith("sub-"):
        reason = "its name or place is not one of BIDS"
    elif image.entities.get("part", "mag").lower() != "mag":
        reason = "it is not the magnitude"
    else:
        (session.lesion_masks if is_mask else session.images).append(image)
    if reason:
        (session or first).left_out[path] = f"{LESION_MASK}, but {reason}" if is_mask else reason


def _set_template_masks_aside(session: Session) -> None:
    """Unless the scans themselves were published in that space."""
    spaces = {image.entities.get("space", "").lower() for image in session.images}
    for mask in list(session.lesion_masks):
        space = mask.entities.get("space") or mask.entities.get("tpl")
        if space and not re.fullmatch(_OWN_SPACES, space.lower()) and spaces != {space.lower()}:
            session.lesion_masks.remove(mask)
            session.left_out[mask.path] = f"{LESION_MASK}, but lies in space {space}, not a scan's"


def _walk(folder: Path) -> Iterator[tuple[Path, bool]]:
    """Every image as people count, and every folder that holds other files alone."""
    try:
        with os.scandir(folder) as listing:
            entries = sorted(
                (e for e in listing if e.name[0] != "."), key=lambda e: natural_key(e.name)
            )
    except OSError:
        return
    inner = [entry.name for entry in entries if entry.is_dir()]
    images = [entry.name for entry in entries if _IMAGE.match(entry.name) and not entry.is_dir()]
    described = all(entry.name.endswith((".tsv", ".json")) for entry in entries)
    if not (inner or images or described):
        yield folder, True
    yield from ((folder / name, False) for name in images)
    for name in inner:
        yield from _walk(folder / name)


def _acquired(folder: Path, subject: str, labels: Sequence[str]) -> dict[str, str | None]:
    """Each visit's `acq_time`, from the table of sessions or else the earliest in its table of scans."""
    times: dict[str, str | None] = {}
    if len(labels) < 2:
        return times
    sessions = read_sessions(folder.parent, subject)
    for label in labels:
        times[label] = attributes_of(sessions, label).get("acq_time")
        scans = folder / f"ses-{label}" / f"{folder.name}_ses-{label}_scans.tsv"
        if times[label] is None and scans.is_file():
            stated = read_table(scans, {"filename": ()}).columns.get("acq_time", ())
            times[label] = min(filter(None, stated), default=None)
    return times
