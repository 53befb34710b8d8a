"""Settings of a run from a TOML file: one table per step, with that step's options."""

import tomllib
from pathlib import Path
from typing import Any

from ictus.commands.shared.arguments import bind, item_type, own_parameters
from ictus.core.errors import InputError
from ictus.io.bids import Session
from ictus.io.in_memory import Spool
from ictus.io.text import read_text
from ictus.study.casting import PARTS
from ictus.study.steps import STEPS

Settings = dict[str, dict[str, Any]]


def read_settings(path: Path | None) -> Settings:
    """Checked before any work starts. `skip = true` turns a step off; paths are the file's own."""
    if path is None:
        return {}
    try:
        settings = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(path, f"is not TOML ({error})", "Mend that line") from error
    steps = {step.name: step for step in STEPS}
    for name, options in settings.items():
        if name in ("study", "files") and isinstance(options, dict):
            (_check_study if name == "study" else _check_files)(path, options)
            continue
        if name not in steps or not isinstance(options, dict):
            raise InputError(
                path, f"'{name}' is no step", f"Use the tables study, files, {', '.join(steps)}"
            )
        parameters = own_parameters(steps[name].command)
        known = {
            key: item_type(p.annotation)
            for key, p in parameters.items()
            if p.default is not p.empty
        }
        for key, value in options.items():
            if (kind := bool if key == "skip" else known.get(key)) is None:
                raise InputError(
                    path, f"[{name}] has no option '{key}'", f"It has skip, {', '.join(known)}"
                )
            if not _fits(value, kind):
                raise InputError(
                    path,
                    f"[{name}] {key} = {value!r} is of the wrong kind",
                    "See the command's help",
                )
            if kind is Path:
                located = [
                    (path.parent / item).absolute()
                    for item in (value if isinstance(value, list) else [value])
                ]
                options[key] = located if isinstance(value, list) else located[0]
        given = {key: None for key in parameters if key not in known} | options
        bind(steps[name].command, (), {k: v for k, v in given.items() if k != "skip"}, Spool())
    return settings


def visit_labels(settings: Settings) -> list[str]:
    """Earliest first, where the user has said."""
    return [
        str(label).removeprefix("ses-") for label in settings.get("study", {}).get("visits", ())
    ]


def named_files(settings: Settings, session: Session) -> dict[str, str]:
    """A visit's own table overrules its subject's, and that the study's."""
    files = settings.get("files", {})
    own = (files.get(key, {}) for key in (session.parts[0], "_".join(session.parts)))
    return {part: name for table in (files, *own) for part, name in table.items() if part in PARTS}


def _check_study(path: Path, options: dict[str, Any]) -> None:
    if options.keys() - {"visits"} or not isinstance(options.get("visits", []), list):
        raise InputError(
            path, "[study] takes only a list of visits", 'Write visits = ["24h", "7d"]'
        )


def _check_files(path: Path, files: dict[str, Any], *, nested: bool = False) -> None:
    for key, value in files.items():
        if key.startswith("sub-") and isinstance(value, dict) and not nested:
            _check_files(path, value, nested=True)
        elif key not in PARTS or not isinstance(value, str):
            advice = f"Give a file's name or pattern for any of {', '.join(PARTS)}"
            raise InputError(path, f"[files] has no part '{key}', or it is no text", advice)


def _fits(value: Any, kind: Any) -> bool:
    if kind in (bool, int):
        return type(value) is kind
    if kind is float:
        return type(value) in (int, float) or isinstance(value, list)
    return isinstance(value, str | list)
