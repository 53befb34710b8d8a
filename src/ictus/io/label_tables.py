"""The names of an atlas's labels: a table with a header, ITK-SNAP's file, or lines of "1 name"."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ictus.core.atlas import Region, Tissue
from ictus.core.errors import InputError
from ictus.io.tables import read_table
from ictus.io.text import read_bytes, read_text

_FLUID = r"ventricle|\bventricular|\bvent\b|\bcsf\b|\baqueduct|central canal"
_FIBRES = (
    r"white.?matter|\bwm\b|callos|capsule|fimbria|fornix|commissur|peduncle|\btract\b|cingulum|alveus"
    r"|lemniscus|fasciculus|\bnerve|pathway|\bstriae?\b|\bfib(er|re)s\b|decussation|radiation|brachium"
)
_TISSUES = {"csf": Tissue.CSF, "white": Tissue.WHITE, "wm": Tissue.WHITE, "grey": Tissue.GREY,
            "gray": Tissue.GREY, "gm": Tissue.GREY}  # fmt: skip
_ITK_SNAP = re.compile(r'(\d+)(?:\s+[\d.]+){6}\s+"(.*)"')
_PLAIN = re.compile(r'(\d+)[\s,;]+"?([^\t]*?[^\W\d_][^\t]*?)"?(?:(?:[\s,;]+\d+){3,4})?')
_SIDE_MARK = re.compile(r"^(left|right|[lr]h?)[\W_]+|[\W_]+(left|right|[lr]h?)\W*$", re.I)
_SIDED = re.compile(r"(left|right) (?!.* to )(.+)|(.+)_(left|right)")
# Line, index, name, side, lobe and tissue.
_Row = tuple[int, float, str, str | None, str | None, str | None]


def read_regions(path: Path) -> dict[int, Region]:
    """With a header, the columns are `index` and `name`; `side`, `lobe` and `tissue` are optional."""
    regions: dict[int, Region] = {}
    for line, number, name, side, lobe, tissue in _headerless(path) or _with_header(path):
        if number != int(number) or number in regions:
            found = f"line {line}: index {number:g} is repeated, or no whole number"
            raise InputError(path, found, "Give each label one row")
        kind = _TISSUES.get(tissue.lower().split()[0]) if tissue else _tissue_of(name)
        if kind is None:
            raise InputError(path, f"line {line}: tissue '{tissue}'", "Write grey, white or csf")
        regions[int(number)] = Region(name, _side_of(side or name), lobe or "n/a", kind)
    # Two regions of one name would be one row of a study's table.
    shared = Counter((region.name, region.side) for region in regions.values())
    return {
        n: replace(r, name=f"{r.name} ({n})") if shared[r.name, r.side] > 1 else r
        for n, r in regions.items()
    }


def region_rows(regions: dict[int, Region]) -> list[dict[str, Any]]:
    """The table that `read_regions` reads back."""
    return [{"index": n} | vars(r) | {"tissue": r.tissue.name.lower()} for n, r in regions.items()]


def plainly_named(region: Region) -> Region:
    """With spaces for underscores, and its side in front, as in "left striatum"."""
    name, number = re.fullmatch(r"(.*?)( \(\d+\))?", region.name).groups("")  # type: ignore[union-attr]
    if region.side != "n/a":
        name = f"{region.side} {_SIDE_MARK.sub('', name, 1)}"
    return replace(region, name=name.replace("_", " ").strip() + number)


def split_side(name: str) -> tuple[str, str | None]:
    """Of "left thalamus" or "CST_left"."""
    match = _SIDED.fullmatch(name)
    return (match[2] or match[3], match[1] or match[4]) if match else (name, None)


def _headerless(path: Path) -> list[_Row]:
    if read_bytes(path).startswith(b"PK\x03\x04"):
        return []
    lines = [(n, text.strip()) for n, text in enumerate(read_text(path).splitlines(), 1)]
    matches = [
        (n, _ITK_SNAP.fullmatch(text) or _PLAIN.fullmatch(text))
        for n, text in lines
        if text[:1] not in "#"
    ]
    rows: list[_Row] = [(n, int(m[1]), m[2].strip(), None, None, None) for n, m in matches if m]
    return rows if len(rows) == len(matches) else []


def _with_header(path: Path) -> Iterable[_Row]:
    table = read_table(
        path,
        {
            "index": ("id", "label number", "label id", "number", "value", "label"),
            "name": ("label name", "region", "structure", "label"),
        },
    )
    blank = [None] * len(table.lines)
    side, lobe, tissue = (table.columns.get(column, blank) for column in ("side", "lobe", "tissue"))
    return zip(
        table.lines, table.numbers("index"), table.texts("name"), side, lobe, tissue, strict=True
    )


def _tissue_of(name: str) -> Tissue:
    words = name.lower().replace("_", " ")
    if re.search(r"\bgr[ae]y\b", words):
        return Tissue.GREY
    if re.search(_FLUID, words):
        return Tissue.CSF
    return Tissue.WHITE if re.search(_FIBRES, words) and "nucle" not in words else Tissue.GREY


def _side_of(name: str) -> str:
    words = set(re.split(r"[\W_]+", name.lower()))
    sides = [side for side in ("left", "right") if words & {side, side[0], f"{side[0]}h"}]
    return sides[0] if len(sides) == 1 else "n/a"
