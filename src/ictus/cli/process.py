"""Settings of the whole process, which the command may make and a library may not."""

import ctypes
import gc
import platform
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ictus.core.runtime import ON_FIRST_COMPILING, thread_count

_MEGABYTE = 2**20
# glibc's M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_MALLOC = {-1: 256 * _MEGABYTE, -2: 16 * _MEGABYTE, -3: 16 * _MEGABYTE, -8: 1}


@contextmanager
def tuned() -> Iterator[None]:
    """Together these spare a short command about a second."""
    if platform.libc_ver()[0] == "glibc":
        # Freed arrays are kept for the next ones, of any thread; else each is paged in anew.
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


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """A process compiles on one core only. If another is free, a helper works ahead of this one."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if thread_count() > 1:
            command, quiet = (
                [sys.executable, "-P", "-m", "ictus.cli.compile_ahead"],
                subprocess.DEVNULL,
            )
            with suppress(OSError):
                helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    ON_FIRST_COMPILING.append(start)
    try:
        yield
    finally:
        ON_FIRST_COMPILING.clear()
        for helper in helpers:
            helper.kill()  # the cache's files appear whole or not at all
            helper.wait()
