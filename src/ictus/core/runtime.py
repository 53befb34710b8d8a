"""Threads and progress messages. Free of heavy imports, as `ictus --help` reads it."""

import ctypes
import platform
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import current_thread
from typing import Any, TypeVar

from ictus.core.errors import InputError

WORKER = "ictus-worker"
_MOST_WAITING = 6
ON_FIRST_COMPILING: list[Callable[[], None]] = []
Item = TypeVar("Item")
Result = TypeVar("Result")
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_tracker: ContextVar[Callable[[float], None] | None] = ContextVar("tracker", default=None)
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def announce(activity: str) -> bool:
    """Tell whoever listens what is starting now; False if no one does."""
    if listener := _listener.get():
        listener(activity)
    return listener is not None


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Say whose activities the ones within are."""
    outer = _listener.get()
    with listening(lambda activity: outer(prefix + activity) if outer else None):
        yield


def first_compiling() -> None:
    """Do what waits for the first kernel that must be compiled."""
    while ON_FIRST_COMPILING:
        ON_FIRST_COMPILING.pop()()


def advance(share: Callable[[], float]) -> None:
    """Tell whoever tracks it how much of the work is done. If no one does, it is not worked out."""
    if tracker := _tracker.get():
        tracker(share())


@contextmanager
def tracking(tracker: Callable[[float], None] | None) -> Iterator[None]:
    token = _tracker.set(tracker)
    try:
        yield
    finally:
        _tracker.reset(token)


@contextmanager
def one_of(index: int, count: int) -> Iterator[None]:
    """The work within is one of so many equal parts."""
    outer = _tracker.get()
    with tracking(outer and (lambda share: outer((index + share) / count))):
        yield


def thread_count() -> int:
    """How many threads the caller may use. Work that is already on a helper thread stays there."""
    if current_thread().name.startswith(WORKER):
        return 1
    return _threads.get() or _cores()


def _cores() -> int:
    """Those that this process may use, or NUMBA_NUM_THREADS."""
    import numba

    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run on at most `count` threads; None keeps the present limit."""
    if count is not None and count < 1:
        raise InputError("--threads", f"{count} is not a thread count", "Give 1 or more")
    token = _threads.set(min(count or thread_count(), _cores()))
    try:
        # Idle BLAS threads spin, and take the cores from the Numba loops between BLAS calls.
        with _blas().limit(limits=1):
            yield
    finally:
        _threads.reset(token)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map, in order, on the allowed threads. For NumPy work and kernels, which free the GIL."""
    count = thread_count()
    if count == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(count, WORKER)
    try:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * count:  # results must not pile up in memory
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Background:
    """Work that goes on beside the caller's, if there is a thread to spare.

    Leaving the block waits for it, and raises what it raised.
    """

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, WORKER)
        self._pending: deque[Future[Any]] = deque()

    def start(self, work: Callable[[], Any]) -> None:
        if thread_count() == 1:
            work()
            return
        self._pending.append(self._pool.submit(work))
        if len(self._pending) > _MOST_WAITING:  # what they hold must not pile up in memory
            self._pending.popleft().result()

    def __enter__(self) -> "Background":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        try:
            while self._pending and error is None:
                self._pending.popleft().result()
        finally:
            self._pool.shutdown(cancel_futures=True)


def in_chunks(function: Callable[..., Any], *arrays: Any, size: int = 2048) -> Any:
    """Apply a function to blocks of rows on the allowed threads, and join the arrays it returns."""
    import numpy as np

    starts = range(0, max(len(arrays[0]), 1), size)
    parts = list(
        in_threads(lambda start: function(*(a[start : start + size] for a in arrays)), starts)
    )
    if isinstance(parts[0], tuple):
        return tuple(np.concatenate(part) for part in zip(*parts, strict=True))
    return np.concatenate(parts)


def return_memory() -> None:
    """Between two large steps: glibc keeps what was freed in small pieces, which the next cannot use."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
