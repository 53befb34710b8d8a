"""Sections to HTML. All text is escaped; pictures, style and script are inside the file."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ictus.core.version import __version__
from ictus.report.model import Item, Listing, Picture, Rows, Section, Viewer, number
from ictus.report.references import REFERENCES

_TEMPLATES = Path(__file__).parent / "templates"
_MOST_PICTURE_BYTES = 9_200_000  # so that a page stays under 10 MB, and can be mailed
_BLANK = (None, "n/a", "")


@dataclass(frozen=True, eq=False)
class Part:
    """One analysis on a page. `own_page` is a link to it, for details that this page lacks.

    A warning asks for a look; a note only says what was done.
    """

    section: Section
    warnings: Sequence[str] = ()
    repairs: Sequence[str] = ()
    own_page: str = ""
    notes: Sequence[str] = ()
    credits: Sequence[str] = ()
    in_summary: bool = False  # its headline stands on the first screen, under the lead's
    folded: bool = False  # its pictures and tables show at a click


def render_page(
    title: str,
    parts: Sequence[Part],
    *,
    notice: str = "",
    listings: Sequence[Listing] = (),
    records: Sequence[Listing] = (),
    folded: Sequence[Listing] = (),
    wall: Rows = (),
) -> str:
    """The first part with a lead picture opens the page; failing that, the first of all.

    `listings` and the `wall` of thumbnails follow the summary. `records`, and the `folded` ones, come
    after the checks.
    """
    parts = _within_budget(list(parts))
    methods = list(dict.fromkeys(text for part in parts for text in part.section.methods))
    credits = list(dict.fromkeys(text for part in parts for text in part.credits))
    cited = " ".join(methods + credits)
    return (
        _environment()
        .get_template("page.html")
        .render(
            title=title,
            parts=parts,
            lead=next((part for part in parts if part.section.lead), parts[0] if parts else None),
            notice=notice,
            listings=listings,
            records=[listing for listing in records if listing.rows],
            folded=[listing for listing in folded if listing.rows],
            wall=wall,
            methods=methods,
            credits=credits,
            references={key: entry for key, entry in sorted(REFERENCES.items()) if key in cited},
            version=__version__,
            script=Markup(_script()),
        )
    )


def render_card(part: Part) -> str:
    """For a notebook: the findings and the first picture, or failing that the first table."""
    section = part.section
    shown = [*section.pictures, *section.evidence, *section.checks][:1]
    return _environment().get_template("card.html").render(part=part, shown=shown)


def script_digest() -> str:
    """For a content security policy that lets the pages' script run, and no other."""
    return f"sha256-{base64.b64encode(hashlib.sha256(_script().encode()).digest()).decode()}"


def _within_budget(parts: list[Part]) -> list[Part]:
    """Leave pictures to the parts' own pages: first of those that have no warning, and of the last."""

    def weight(item: Item | None) -> int:
        if isinstance(item, Viewer):
            return sum(map(len, (item.outlines, *item.scans.values())))
        return len(item.data_uri) if isinstance(item, Picture) else 0

    sections = [part.section for part in parts]
    excess = (
        sum(weight(i) for s in sections for i in (s.lead, *s.evidence, *s.checks))
        - _MOST_PICTURE_BYTES
    )
    links = [part.own_page for part in parts]
    parts = [
        replace(p, own_page="") if p.section.evidence or p.section.checks else p for p in parts
    ]
    first = next((n for n, section in enumerate(sections) if section.lead), 0)
    order = sorted(range(len(parts)), key=lambda n: (n == first, bool(parts[n].warnings), -n))
    for kind in ("checks", "evidence"):
        for n in (n for n in order if links[n] and n != first):
            items = getattr(parts[n].section, kind)
            if excess > 0 and any(map(weight, items)):
                excess -= sum(map(weight, items))
                kept: dict[str, Any] = {kind: [item for item in items if not weight(item)]}
                parts[n] = replace(
                    parts[n], section=replace(parts[n].section, **kept), own_page=links[n]
                )
    return parts


def _columns(listing: Listing) -> list[tuple[str, str, bool]]:
    """Each one's key, heading and whether it holds numbers. One with nothing in it is left out.

    So is a long one of zeros alone, as for the lesion of a healthy brain.
    """
    columns = []
    for key, heading in listing.columns.items():
        cells = [row[key] for row in listing.rows if row.get(key) not in _BLANK]
        if any(cells) or 0 < len(cells) <= 10:
            columns.append((key, heading, not isinstance(cells[0], str | bool | np.bool_)))
    return columns


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return number(float(value)).replace("n/a", "")
    return "" if value in _BLANK else str(value)


@cache
def _script() -> str:
    return (_TEMPLATES / "page.js").read_text(encoding="utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("ictus.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": _cell, "columns": _columns}
    environment.tests["listing"] = lambda item: isinstance(item, Listing)
    environment.tests["viewer"] = lambda item: isinstance(item, Viewer)
    return environment
