"""A section as data, so that any page can show it again."""

import base64
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.io.writing import write_json
from ictus.report.model import Finding, Item, Listing, Picture, Row, Section, Viewer

FORMAT_VERSION = 1
SECTION_FILE, THUMBNAIL_FILE = "report.json", "thumbnail.jpg"


def write_section(path_of: Callable[[str], Path], section: Section) -> None:
    """All but the title, headline and findings, which the summary holds; and the pictures' files."""
    content = {
        "lead": section.lead and _as_data(section.lead),
        "evidence": [_as_data(item) for item in section.evidence],
        "checks": [_as_data(item) for item in section.checks],
        "methods": section.methods,
    }
    stamp = {"format": "ictus-section", "format_version": FORMAT_VERSION}
    write_json(path_of(SECTION_FILE), stamp | content)
    if small := next((own.thumbnail for own in section.pictures if own.thumbnail), None):
        path_of(THUMBNAIL_FILE).write_bytes(base64.b64decode(small.partition(",")[2]))
    for picture in section.pictures:
        for name, drawing in picture.files.items():
            path_of(name).write_bytes(drawing)


def read_section(path: Path, summary: Row) -> Section:
    """Results from before sections were stored have what their summary says."""
    content: dict[str, Any] = json.loads(path.read_bytes()) if path.is_file() else {}
    if content.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(path, "was written by a later ictus", "Upgrade, or choose another folder")
    evidence, checks = (
        [_as_item(own) for own in content.get(key, ())] for key in ("evidence", "checks")
    )
    return Section(
        summary.get("title", ""),
        summary["headline"],
        [Finding(**finding) for finding in summary.get("findings", ())],
        evidence,
        checks,
        content.get("methods", []),
        Picture(**content["lead"]) if content.get("lead") else None,
    )


def _as_data(item: Item) -> dict[str, Any]:
    if not isinstance(item, Listing):
        return {
            key: value for key, value in vars(item).items() if key not in ("thumbnail", "files")
        }
    shown = {*item.columns, item.link_key}
    rows = [{key: cell for key, cell in row.items() if key in shown} for row in item.rows]
    return vars(item) | {"rows": rows}


def _as_item(data: dict[str, Any]) -> Item:
    if "rows" in data:
        return Listing(**data)
    return Viewer(**data) if "scans" in data else Picture(**data)
