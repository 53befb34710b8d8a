"""Which of the folders that the settings name hold a session's own surfaces and curve ends."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.io.bids import Session


def own_folds(session: Session, anat: Mapping[str, Any]) -> dict[str, Any]:
    """`surfaces` is FreeSurfer's folder of subjects, and `ends` a folder of tables; both are named
    sub-01_ses-1, or in a study without sessions sub-01. A session may lack a table of ends.
    """
    name, found = "_".join(session.parts), dict[str, Path | None]()
    for option in {"surfaces", "ends"} & anat.keys():
        if not anat[option].is_dir():
            raise InputError(
                anat[option], "is no folder", f"Under [anat], {option} holds all sessions'"
            )
    if "surfaces" in anat:
        found["surfaces"] = anat["surfaces"] / name / "surf"
    if "ends" in anat:
        tables = (anat["ends"] / f"{name}.{suffix}" for suffix in ("tsv", "csv", "xlsx"))
        found["ends"] = next((path for path in tables if path.is_file()), None)
    return found
