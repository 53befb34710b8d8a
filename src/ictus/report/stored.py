"""A section as data, so that any page can show it again."""

import json
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.io.writing import write_json
from ictus.report.model import Finding, Listing, Picture, Row, Section

FORMAT_VERSION = 1
SECTION_FILE = "report.json"


def write_section(path: Path, section: Section) -> None:
    """All but the title, headline and findings, which the summary holds."""
    content = {
        "evidence": [_as_data(item) for item in section.evidence],
        "checks": [_as_data(item) for item in section.checks],
        "methods": section.methods,
    }
    write_json(path, {"format": "ictus-section", "format_version": FORMAT_VERSION, **content})


def read_section(path: Path, summary: Row) -> Section:
    """Results from before sections were stored have what their summary says."""
    content: dict[str, Any] = json.loads(path.read_bytes()) if path.is_file() else {}
    if content.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(path, "was written by a later ictus", "Upgrade, or choose another folder")
    evidence, checks = (
        [(Listing if "rows" in item else Picture)(**item) for item in content.get(key, ())]
        for key in ("evidence", "checks")
    )
    findings = [Finding(**finding) for finding in summary.get("findings", ())]
    return Section(
        summary.get("title", ""),
        summary["headline"],
        findings,
        evidence,
        checks,
        content.get("methods", []),
    )


def _as_data(item: Picture | Listing) -> dict[str, Any]:
    if isinstance(item, Picture):
        return vars(item)
    shown = {*item.columns, item.link_key}
    rows = [{key: cell for key, cell in row.items() if key in shown} for row in item.rows]
    return vars(item) | {"rows": rows}
