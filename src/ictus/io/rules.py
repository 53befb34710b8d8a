"""Bundle rules from TOML: the packaged 72, and the user's own."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.core.rules import Place, Rule
from ictus.io.packaged import DATA, human_atlas
from ictus.io.text import read_text

FORMAT_VERSION = 1
_SIDES = ("left", "right")


def load_rules(own: Path | None = None) -> dict[str, Rule]:
    """The user's regions and bundles are added to the packaged ones, and replace any of their name."""
    places: dict[str, Place] = {}
    rules: dict[str, Rule] = {}
    for path in filter(None, (DATA / "bundles.toml", own)):
        try:
            content = tomllib.loads(read_text(path))
            if content.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
                raise ValueError("its format version is later than this ictus")
            places |= {name: _place(**entry) for name, entry in content.get("regions", {}).items()}
            for name, entry in content.get("bundles", {}).items():
                rules |= {rule.name: rule for rule in _rules(name, places, **entry)}
        except KeyError as error:
            raise InputError(
                path, f"names the unknown region {error}", "Define it under [regions]"
            ) from error
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(
                path, f"is not a valid set of rules ({error})", "See docs/tracts.md"
            ) from error
    return rules


def _place(parcels: Any = (), box: Any = (), deep: bool = False) -> Place:
    regions = human_atlas().parcellation.regions.values()
    known = {r.lobe for r in regions} | {r.name.removeprefix(f"{r.side} ") for r in regions}
    if unknown := set(parcels) - known:
        raise ValueError(f"no parcel or lobe is called '{min(unknown)}'")
    if len(box) not in (0, 6) or not (box or parcels):
        raise ValueError("a region needs parcels, or a box of six numbers")
    return Place(tuple(parcels), tuple(map(float, box)), bool(deep))


def _rules(
    name: str,
    places: dict[str, Place],
    /,
    start: str,
    end: str,
    via: Any = (),
    avoid: Any = (),
    crosses: bool = False,
    breadth: float = 1.0,
) -> list[Rule]:
    if not re.fullmatch(r"\w+", name, re.ASCII) or not 0 < breadth <= 10 or len(via) > 10:
        raise ValueError(f"'{name}' needs a plain name, a breadth up to 10, and at most 10 gates")
    parts = (
        places[start],
        places[end],
        tuple(places[n] for n in via),
        tuple(places[n] for n in avoid),
        breadth,
    )
    return (
        [Rule(name, None, *parts)]
        if crosses
        else [Rule(f"{name}_{side}", side, *parts) for side in _SIDES]
    )


def require_known(names: Iterable[str], rules: Mapping[str, Rule]) -> None:
    if unknown := set(names) - set(rules):
        raise InputError(
            "--only",
            f"there is no bundle {min(unknown)}",
            "Names are as in docs/tracts.md, such as CST_left",
        )
