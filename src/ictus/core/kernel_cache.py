"""Numba's cache of compiled kernels, made safe against stale entries and workers that start together."""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from ictus.core.runtime import announce

_COMPILING = "Compiling; this happens once, after installing"


def cached_kernel(**options: Any) -> Any:
    """A decorator, like `numba.njit` with these options."""

    def compiled(function: Any) -> Any:
        kernel = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no folder can be written to
            kernel._cache = KernelCache(function)
        return kernel

    return compiled


class KernelCache(FunctionCache):
    """Numba watches a kernel's own file alone, though it builds in the kernels and constants of others."""

    _told = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None and not KernelCache._told:
            KernelCache._told = announce(_COMPILING)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        """Two workers could else give one file name to two signatures."""
        from filelock import FileLock

        with (
            suppress(OSError, NotImplementedError),
            FileLock(Path(self.cache_path, "kernels.lock"), 60),
        ):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        key, borrowed = super()._index_key(sig, codegen), sorted(set(_borrowed(self._py_func)))
        return (*key, hashlib.sha256(repr(borrowed).encode()).hexdigest()) if borrowed else key


def _borrowed(function: Any) -> Iterator[str]:
    """The source of each file whose kernels it calls, and the numbers that it takes from other modules."""
    names, scope = function.__code__.co_names, function.__globals__
    modules = [own for own in map(scope.get, names) if isinstance(own, ModuleType)]
    ours = [vars(own) for own in modules if own.__name__.startswith("ictus.")]
    for name, value in (
        (name, own[name]) for own in (scope, *ours) for name in names if name in own
    ):
        if isinstance(value, Dispatcher) and value.py_func is not function:
            if value.py_func.__globals__ is not scope:
                yield Path(inspect.getfile(value.py_func)).read_text(encoding="utf-8")
            yield from _borrowed(value.py_func)
        elif isinstance(value, _Intrinsic):
            yield Path(inspect.getfile(value.__wrapped__)).read_text(encoding="utf-8")  # type: ignore[attr-defined]
        elif isinstance(value, int | float) and not name.startswith("_"):
            yield f"{name} = {value}"
