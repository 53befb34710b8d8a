"""The Numba settings that all hot loops share.

Pass each output of a parallel kernel as an argument of its own. Numba can drop, as dead code,
writes to a view that was taken before the parallel loop.
"""

from typing import Any

import numba

_OPTIONS = {"cache": True, "fastmath": True, "error_model": "numpy", "nogil": True}

prange: Any = numba.prange
serial: Any = numba.njit(**_OPTIONS)  # type: ignore[call-overload]
parallel: Any = numba.njit(parallel=True, **_OPTIONS)  # type: ignore[call-overload]
inline: Any = numba.njit(inline="always", **_OPTIONS)  # type: ignore[call-overload]
