"""Properties that are worked out when first asked for."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

Value = TypeVar("Value")


def cached_apart(function: Callable[[Any], Value]) -> "functools.cached_property[Value]":
    """For objects that threads work on side by side. In Python 3.11, all would share one lock."""
    cached = functools.cached_property(function)
    vars(cached)["lock"] = nullcontext()
    return cached
