"""The Numba settings that all hot loops share.

Pass each output of a parallel kernel as an argument of its own. Numba can drop, as dead code,
writes to a view that was taken before the parallel loop.
"""

from contextlib import suppress
from typing import Any

import numba

from ictus.core.kernel_cache import KernelCache


def _compiler(**options: Any) -> Any:
    options |= {"fastmath": True, "error_model": "numpy", "nogil": True}

    def compiled(function: Any) -> Any:
        kernel = numba.njit(**options)(function)
        with suppress(
            RuntimeError
        ):  # neither the package's folder nor the user's cache can be written to
            kernel._cache = KernelCache(function)
        return kernel

    return compiled


prange: Any = numba.prange
serial = _compiler()
parallel = _compiler(parallel=True)
# For kernels that make no array: counting references to their arguments can cost more than they do.
leaf = _compiler(_nrt=False)
inline = _compiler(inline="always")
