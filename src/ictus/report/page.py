"""Sections to HTML. All text is escaped; pictures and style are inside the file."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from ictus.core.version import __version__
from ictus.report.model import Listing, Section, number
from ictus.report.references import REFERENCES


@dataclass(frozen=True)
class Part:
    """One analysis on a page. `own_page` is a link to it, for when the section has no details."""

    section: Section
    warnings: Sequence[str] = ()
    repairs: Sequence[str] = ()
    own_page: str = ""

    @property
    def references(self) -> dict[str, str]:
        text = " ".join(self.section.methods)
        return {key: entry for key, entry in sorted(REFERENCES.items()) if key in text}


def render_page(
    title: str, parts: Sequence[Part], *, notice: str = "", listings: Sequence[Listing] = ()
) -> str:
    template = _environment().get_template("page.html")
    return template.render(
        title=title, parts=parts, notice=notice, listings=listings, version=__version__
    )


def render_card(part: Part) -> str:
    """For a notebook: the findings and the first picture, or failing that the first table."""
    items = [*part.section.evidence, *part.section.checks]
    shown = sorted(items, key=lambda item: isinstance(item, Listing))[:1]
    return _environment().get_template("card.html").render(part=part, shown=shown)


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return number(float(value))
    return "n/a" if value is None else str(value)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("ictus.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    environment.tests["listing"] = lambda item: isinstance(item, Listing)
    return environment
