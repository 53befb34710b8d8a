"""Numba's cache of compiled kernels, made safe against stale entries and workers that start together."""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from ictus.core.runtime import announce, first_compiling

_COMPILING = "Compiling; this happens once, after installing"


def cached_kernel(**options: Any) -> Any:
    """A decorator, like `numba.njit` with these options."""

    def compiled(function: Any) -> Any:
        kernel = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no folder can be written to
            kernel._cache = KernelCache(function)
        return kernel

    return compiled


class _CacheFiles(IndexDataCacheFile):
    def save(self, key: Any, data: Any) -> None:
        """Numba writes the index first, which until the kernel follows may point to an outdated one."""
        overloads = self._load_index()
        name = overloads.get(key) or self._data_name(len(overloads) + 1)
        self._save_data(name, data)
        self._save_index(overloads | {key: name})


class KernelCache(FunctionCache):
    """Numba watches a kernel's own file alone, though it builds in the kernels and constants of others."""

    _told = False

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CacheFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            KernelCache._told = KernelCache._told or announce(_COMPILING)
            first_compiling()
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
