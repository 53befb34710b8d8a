"""The Numba settings that all hot loops share.

Numba's own parallel loops take several times as long to compile, so a `parallel` kernel is a plain
one that each thread calls for its `part`, and that loops over `portion(part, size)`.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ictus.core.crew import in_parts
from ictus.core.kernel_cache import cached_kernel

_OPTIONS: dict[str, Any] = {
    "fastmath": True,
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


serial = cached_kernel(**_OPTIONS)
# For kernels that make no array: counting references to their arguments can cost more than they do.
leaf = cached_kernel(**_OPTIONS, _nrt=False)
# A leaf that only kernels call. It needs no wrapper for Python, and is cached within them.
inner = numba.njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True, forceinline=True)  # type: ignore[call-overload]
inline = cached_kernel(**_OPTIONS, inline="always")
Part = tuple[int, int]


def parallel(function: Any) -> Callable[..., None]:
    """Callers leave out its first argument, the part. It returns nothing, but fills its arguments."""
    return _shared(serial(function))


def parallel_leaf(function: Any) -> Callable[..., None]:
    return _shared(leaf(function))


def _shared(kernel: Any) -> Callable[..., None]:
    def run(*arguments: Any, shared: bool = True) -> None:
        in_parts(kernel, arguments) if shared else kernel((0, 1), *arguments)

    return run


@inline
def portion(part: Part, size: int) -> range:
    index, count = part
    return range(size * index // count, size * (index + 1) // count)


@inline
def flat_portion(part: Part, size: int) -> range:
    """Unsigned, and so spared the test for negative indices that keeps a flat loop from vectorising."""
    index, count = part
    return range(np.uint64(size * index // count), np.uint64(size * (index + 1) // count))
