"""What a report says, apart from how it looks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Row = Mapping[str, Any]
Rows = Sequence[Row]


@dataclass(frozen=True)
class Finding:
    label: str
    value: str


@dataclass(frozen=True)
class Picture:
    """`legend` pairs a colour with its meaning. `thumbnail` and `files` are saved beside the page."""

    caption: str
    data_uri: str
    legend: Sequence[tuple[str, str]] = ()
    thumbnail: str = ""
    files: Mapping[str, bytes] = field(default_factory=dict)
    folded: bool = False  # only its caption shows, until that is clicked


@dataclass(frozen=True)
class Viewer:
    """Slices to scroll through. Each of `scans`, and `outlines`, is one picture of all `count` slices.

    They are `size` pixels each, `columns` to a row. Each of `foci` has a label, a slice, x and y.
    """

    scans: Mapping[str, str]
    outlines: str
    count: int
    columns: int
    size: Sequence[int]
    foci: Rows
    legend: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Listing:
    """`columns` maps keys of the rows to headings. `link_key` is that of each row's relative link."""

    caption: str
    columns: Mapping[str, str]
    rows: Rows
    link_key: str | None = None


Item = Picture | Viewer | Listing


@dataclass
class Section:
    """One analysis: its findings, its evidence, the checks of its steps, and its methods.

    `lead` is the picture that opens a page.
    """

    title: str
    headline: str = ""
    findings: list[Finding] = field(default_factory=list)
    evidence: list[Item] = field(default_factory=list)
    checks: list[Item] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    lead: Picture | None = None

    @property
    def pictures(self) -> list[Picture]:
        items = (self.lead, *self.evidence, *self.checks)
        return [item for item in items if isinstance(item, Picture)]

    def find(self, label: str, value: str) -> None:
        self.findings.append(Finding(label, value))


def number(value: float | None, unit: str = "") -> str:
    """Three significant digits or so, without exponents for everyday sizes."""
    if value is None or value != value:
        return "n/a"
    size = abs(value)
    if size == 0 or size >= 100:
        text = f"{value:.0f}"
    else:
        text = f"{value:.1f}" if size >= 10 else f"{value:.2f}" if size >= 0.1 else f"{value:.2g}"
    return f"{text} {unit}".strip()


def largest_first(rows: Rows, key: str) -> list[Row]:
    """Without those that have none of it."""
    return sorted((row for row in rows if row[key]), key=lambda row: -row[key])
