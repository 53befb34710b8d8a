"""Settings of the whole process, which the command may make and a library may not."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_MEGABYTE = 2**20
# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD.
_MALLOC = {-1: 256 * _MEGABYTE, -2: 16 * _MEGABYTE, -3: 32 * _MEGABYTE}


@contextmanager
def tuned() -> Iterator[None]:
    """Together these spare a short command about a second."""
    if platform.libc_ver()[0] == "glibc":
        # Freed arrays are kept for the next ones; else each is paged in anew.
        for option, value in _MALLOC.items():
            ctypes.CDLL(None).mallopt(option, value)
    # Imports make a million objects, and no garbage.
    usual = gc.get_threshold()
    gc.set_threshold(50_000, 5, 5)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.freeze()  # nor need they be searched at exit
