"""Bundles as data: where each starts, ends and passes, and what it avoids."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Parcels or lobes, within a box; either may be absent. Fibres may run on through a `deep` one."""

    parcels: tuple[str, ...] = ()
    box: tuple[float, ...] = ()
    deep: bool = False


@dataclass(frozen=True)
class Rule:
    """`side` is None for a bundle that crosses: it starts on the left and ends on the right.

    `breadth` multiplies the number of streamlines sought. Under 1, it also tightens the mask.
    """

    name: str
    side: str | None
    start: Place
    end: Place
    via: tuple[Place, ...]
    avoid: tuple[Place, ...]
    breadth: float = 1.0

    @property
    def partner(self) -> str | None:
        other = {"left": "right", "right": "left"}.get(self.side or "")
        return other and f"{self.name.rpartition('_')[0]}_{other}"
