"""What a release promised, in a form that a later version can be compared with."""

import inspect
import json
import re
from pathlib import Path

import typer

import ictus
from ictus.cli.app import app

RELEASES = sorted(p.parent for p in Path(__file__).parent.glob("releases/*/interface.json"))
_WIDEST_TABLE = 60  # wider ones are matrices, whose columns are data


def functions():
    """Each public function's parameters in order: name, kind and default."""

    def described(parameter):
        default = "required" if parameter.default is parameter.empty else parameter.default
        return [parameter.name, parameter.kind.name, json.dumps(default)]

    public = (name for name in ictus.__all__ if name.islower() and name[0] != "_")
    return {
        name: [described(p) for p in inspect.signature(getattr(ictus, name)).parameters.values()]
        for name in sorted(public)
    }


def flags(command=None, name="ictus"):
    """Each command's arguments by place, and its flags, with their defaults and choices."""
    command = command or typer.main.get_command(app)
    lines, place = [], 0
    for parameter in command.params:
        words = [*parameter.opts, *parameter.secondary_opts]
        if parameter.param_type_name == "argument":
            words = [f"argument {(place := place + 1)}"]
        default = "required" if parameter.required else json.dumps(parameter.default)
        lines += [f"{word} = {default}" for word in words]
        usage = (parameter.get_help_record(typer.Context(command)) or [""])[0]
        listed = re.search(r"[\w-]+(\|[\w-]+)+", usage)
        lines += [f"{words[0]} {choice}" for choice in listed[0].split("|")] if listed else []
    found = {name: lines}
    for word, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{name} {word}")
    return found


def written(folder):
    """By command: the summary keys, file names and table columns of all results under a folder."""
    found = {}
    for path in folder.rglob("*summary.json"):
        summary = json.loads(path.read_text())
        names = found.setdefault(summary["command"], set())
        names |= {f"key {key}" for key in summary}
        for name in (name for name in summary.get("files", ()) if "bridging/" not in name):
            names.add(f"file {name}")
            if name.endswith(".tsv"):
                table = next(p / name for p in path.parents if (p / name).is_file())
                columns = table.read_text().partition("\n")[0].split("\t")
                plain = Path(name).name.rpartition("desc-")[2]
                names |= {f"column {plain} {c}" for c in columns if len(columns) <= _WIDEST_TABLE}
    return {command: sorted(names) for command, names in sorted(found.items())}


def assert_writes_what_was_released(example, folder):
    """`folder` holds the results of the test that `example` names in releases/freeze.py."""
    now = written(folder)
    for release in RELEASES:
        promised = json.loads((release / "written.json").read_text())[example]
        assert promised
        lost = {c: sorted(set(names) - set(now.get(c, ()))) for c, names in promised.items()}
        assert not any(lost.values()), lost
