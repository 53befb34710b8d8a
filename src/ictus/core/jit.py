"""The Numba settings that all hot loops share.

Pass each output of a parallel kernel as an argument of its own. Numba can drop, as dead code,
writes to a view that was taken before the parallel loop.
"""

from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"cache": True, "fastmath": True, "error_model": "numpy", "nogil": True}

prange: Any = numba.prange
serial: Any = numba.njit(**_OPTIONS)
parallel: Any = numba.njit(parallel=True, **_OPTIONS)
# For kernels that make no array: counting references to their arguments can cost more than they do.
leaf: Any = numba.njit(_nrt=False, **_OPTIONS)
inline: Any = numba.njit(inline="always", **_OPTIONS)
