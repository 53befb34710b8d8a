"""A command's arguments: the forms in which callers may give them, and the one that an analysis gets.

An analysis reads files. Images and tables in memory are written to files first, so that they pass
the same input gate.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from functools import cache
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, ForwardRef, Literal, Union, get_args, get_origin

import numpy as np
from nibabel.filebasedimages import FileBasedImage

from ictus.core.choices import choose
from ictus.io.in_memory import Spool

_DATA_FRAME = ForwardRef("DataFrame", module="pandas")  # pandas is slow to import
ImageFile = Annotated[Path, FileBasedImage]
TableFile = Annotated[Path, _DATA_FRAME]
ImageOrTableFile = Annotated[Path, FileBasedImage, _DATA_FRAME]
NumbersFile = Annotated[Path, np.ndarray]


@cache
def own_parameters(analyse: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Those of an analysis, without its job."""
    return dict(list(inspect.signature(inspect.unwrap(analyse)).parameters.items())[1:])


def bind(
    analyse: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any], spool: Spool
) -> dict[str, Any]:
    """The arguments with their defaults; text becomes paths and choices where those are due."""
    parameters = own_parameters(analyse)
    bound = inspect.Signature(list(parameters.values())).bind(*args, **kwargs)
    bound.apply_defaults()
    return {
        name: _converted(value, parameters[name].annotation, name, spool)
        for name, value in bound.arguments.items()
    }


def item_type(annotation: Any) -> Any:
    """What an argument is, or is a collection of."""
    annotation = _bare(annotation)
    return item_type(get_args(annotation)[-1]) if get_args(annotation) else annotation


def widened(annotation: Any) -> Any:
    """All that `bind` takes for an argument of this type."""
    origin, inner = get_origin(annotation), get_args(annotation)
    forms: tuple[Any, ...] = (annotation,)
    if annotation is Path or origin is Annotated:
        forms = (str, PathLike[str], *inner[1:])
    elif origin in (Union, UnionType):
        forms = tuple(map(widened, inner))
    elif origin is Sequence:
        alone = _bare(inner[0]) is Path
        forms = (origin[widened(inner[0])], *[widened(inner[0])] * alone)
    elif inner:
        forms = (origin[inner[0], widened(inner[1])],)
    elif _is_choice(annotation):
        forms = (annotation, Literal[tuple(map(str, annotation))])
    return Union[forms]  # noqa: UP007  (the forms are only known now)


def _bare(annotation: Any) -> Any:
    """Without None, and without the other forms."""
    while get_origin(annotation) in (Union, UnionType, Annotated):
        annotation = get_args(annotation)[0]
    return annotation


def _is_choice(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, StrEnum)


def _converted(value: Any, annotation: Any, name: str, spool: Spool) -> Any:
    if value is None:
        return None
    annotation = _bare(annotation)
    if inner := get_args(annotation):
        if isinstance(value, Mapping):
            return {key: _converted(item, inner[-1], name, spool) for key, item in value.items()}
        items = [value] if isinstance(value, str | PathLike | FileBasedImage) else value
        return [_converted(item, inner[0], name, spool) for item in items]
    if _is_choice(annotation):
        return choose(annotation, value, name)
    return spool.path_of(value, name) if annotation is Path else value
