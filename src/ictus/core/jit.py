"""The Numba settings that all hot loops share.

Pass each output of a parallel kernel as an argument of its own. Numba can drop, as dead code,
writes to a view that was taken before the parallel loop.
"""

from typing import Any

import numba


def _compiler(**options: Any) -> Any:
    options |= {"fastmath": True, "error_model": "numpy", "nogil": True}

    def compiled(function: Any) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written to
            return numba.njit(**options)(function)

    return compiled


prange: Any = numba.prange
serial = _compiler()
parallel = _compiler(parallel=True)
# For kernels that make no array: counting references to their arguments can cost more than they do.
leaf = _compiler(_nrt=False)
inline = _compiler(inline="always")
