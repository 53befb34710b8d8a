"""Write src/ictus/__init__.pyi, from which editors and mypy take the public signatures.

python scripts/write_stub.py [--check]
"""

import inspect
import subprocess
import sys
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import ForwardRef, Literal, Union, get_args, get_origin

import ictus

STUB = Path(__file__).parents[1] / "src/ictus/__init__.pyi"
HEAD = """\
# Written by scripts/write_stub.py from the commands' own signatures: run `make stub`.
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Literal, TypeAlias

from nibabel.filebasedimages import FileBasedImage
from numpy import ndarray
from pandas import DataFrame

from ictus.core import choices
from ictus.core.version import __version__ as __version__
"""
ALIASES = {
    "_Path": "str | PathLike[str]",
    "_Image": "_Path | FileBasedImage",
    "_Table": "_Path | DataFrame",
}


def spelled(annotation):
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return " | ".join(map(spelled, inner))
    if origin is Literal:
        return f"Literal{list(inner)}"
    if origin:
        name = (Mapping if origin is dict else origin).__name__
        return f"{name}[{', '.join(map(spelled, inner))}]"
    if isinstance(annotation, ForwardRef):
        return annotation.__forward_arg__
    if issubclass(annotation, Enum):
        return f"choices.{annotation.__name__}"
    return "None" if annotation is NoneType else annotation.__name__


def declared(name, function):
    words = []
    for parameter in inspect.signature(function).parameters.values():
        words += ["*"] * (parameter.kind is parameter.KEYWORD_ONLY and "*" not in words)
        kind, default = spelled(parameter.annotation), parameter.default
        for alias, meaning in ALIASES.items():
            kind = kind.replace(meaning, alias)
        shown = repr(default.value if isinstance(default, Enum) else default)
        words.append(f"{parameter.name}: {kind}" + f" = {shown}" * (default is not parameter.empty))
    return f'def {name}({", ".join(words)}) -> Result:\n    """{function.__doc__}"""\n'


def stub():
    public = {name: getattr(ictus, name) for name in ictus.__all__ if name[0] != "_"}
    wrapped = {name: own for name, own in public.items() if hasattr(own, "__wrapped__")}
    lines = [
        f"from {o.__module__} import {n} as {n}" for n, o in public.items() if n not in wrapped
    ]
    lines += [f"{alias}: TypeAlias = {meaning}" for alias, meaning in ALIASES.items()]
    lines += [f"__all__ = {ictus.__all__}"]
    text = "\n".join([HEAD, *lines, *(declared(*item) for item in wrapped.items())])
    for tool in (["check", "--select", "I,RUF022", "--fix"], ["format"]):
        command = [sys.executable, "-m", "ruff", *tool, "--quiet", "--stdin-filename", STUB]
        text = subprocess.check_output(command, input=text, text=True)
    return text


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        STUB.write_text(stub())
    elif STUB.read_text() != stub():
        sys.exit(f"{STUB.name} is out of date: run `make stub`")
