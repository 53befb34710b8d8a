"""A BIDS App's filter file: for each kind of scan, the entities that its files must have."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.io.bids import BidsImage
from ictus.io.text import read_json

Filters = Mapping[str, Mapping[str, list[str | None]]]
_QUERIES = {
    "t1w": ("t1w", "unit1"),
    "t2w": ("t2w",),
    "flair": ("flair",),
    "dwi": ("dwi", "adc", "trace", "b0"),
    "fmap": ("epi",),
    "roi": (),
}
_OTHER_APPS = ("bold", "sbref", "asl", "pet", "aslcontext", "m0scan")
_SHORT = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "inversion": "inv",
}
_ANY = "*"


def read_filters(path: Path | None) -> Filters:
    """A value is a label, a list of them, null for an entity that must be absent, or * for any."""
    filters = {}
    for name, query in ({} if path is None else read_json(path)).items():
        key = name.strip().lower()
        if key not in (*_QUERIES, *_OTHER_APPS) or not isinstance(query, dict):
            raise InputError(path, f"'{name}' is no query", f"Use {', '.join(_QUERIES)}")
        filters[key] = {
            _SHORT.get(entity.strip().lower(), entity.strip().lower()): [
                _label(item) for item in (value if isinstance(value, list) else [value])
            ]
            for entity, value in query.items()
        }
    return filters


def passes(image: BidsImage, filters: Filters, *, is_mask: bool = False) -> bool:
    query = (
        "roi" if is_mask else next((q for q, ends in _QUERIES.items() if image.kind in ends), "")
    )
    own = image.entities | {
        "suffix": image.suffix,
        "datatype": image.path.parent.name,
        "extension": image.path.name.partition(".")[2],
    }
    return all(
        _label(own.get(entity)) in wanted or (_ANY in wanted and entity in own)
        for entity, wanted in filters.get(query, {}).items()
    )


def _label(value: Any) -> str | None:
    """Run 1 is run 01; pybids writes its wildcards out."""
    text = str(value).strip().lower()
    if value is None or "query.none" in text:
        return None
    if "query.any" in text or "query.required" in text:
        return _ANY
    return str(int(text)) if text.isdigit() else text.removeprefix(".")
