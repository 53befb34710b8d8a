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
    """`legend` pairs a colour with its meaning."""

    caption: str
    data_uri: str
    legend: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Listing:
    """`columns` maps keys of the rows to headings. `link_key` is that of each row's relative link."""

    caption: str
    columns: Mapping[str, str]
    rows: Rows
    link_key: str | None = None


@dataclass
class Section:
    """One analysis: its findings, its evidence, the checks of its steps, and its methods."""

    title: str
    headline: str = ""
    findings: list[Finding] = field(default_factory=list)
    evidence: list[Picture | Listing] = field(default_factory=list)
    checks: list[Picture | Listing] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)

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
