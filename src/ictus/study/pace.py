"""How far a subject's run has come, for a progress bar."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

# Roughly in seconds; only their ratios count.
_USUAL = {
    "lesion": 20,
    "anat": 5,
    "bbb": 15,
    "preproc": 30,
    "bundles": 45,
    "network": 20,
    "routes": 20,
}
_OTHERS = 4


@dataclass
class Pace:
    """`plan` makes a dry run, once it is needed."""

    plan: Callable[[], Sequence[Mapping[str, Any]]]

    @cached_property
    def _due(self) -> list[tuple[str | None, str]]:
        return [(o["session"], o["step"]) for o in self.plan() if o["state"] == "due"]

    def share_before(self, session: str | None, step: str) -> float:
        weights = [_USUAL.get(name, _OTHERS) for _, name in self._due]
        done = self._due.index((session, step)) if (session, step) in self._due else 0
        return sum(weights[:done]) / (sum(weights) or 1)
