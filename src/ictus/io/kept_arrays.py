"""Arrays that take seconds to make and never change, kept on disk as the compiled kernels are."""

import hashlib
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.version import __version__
from ictus.io.outputs import replacing


def kept_arrays(
    name: str, sources: Sequence[Path], make: Callable[[], dict[str, Array]]
) -> dict[str, Array]:
    """What `make` gives. It is made anew if a source or the version changes, or the file is damaged."""
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in sources]
    key = hashlib.sha256(repr((__version__, stamps)).encode()).hexdigest()[:16]
    paths = [folder / f"{name}-{key}.npz" for folder in _folders()]
    for path in paths:
        with suppress(OSError, ValueError, EOFError, BadZipFile), path.open("rb") as stream:
            return dict(np.load(stream, allow_pickle=False))
    arrays = make()
    for path in paths:
        with suppress(OSError, InputError):
            for outdated in set(path.parent.glob(f"{name}-*.npz")) - {path}:
                outdated.unlink()
            with replacing(path) as partial:
                np.savez(partial, **arrays)  # type: ignore[arg-type]
            break
    return arrays


def _folders() -> list[Path]:
    """Where Numba looks, in its order."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "ictus")]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    return [Path(__file__).parent / "__pycache__", Path(home, "ictus")]
