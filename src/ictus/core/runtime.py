"""Threads and progress messages. Free of heavy imports, as `ictus --help` reads it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from threading import current_thread
from typing import Any, TypeVar

from ictus.core.errors import InputError

_WORKER = "ictus-worker"
Item = TypeVar("Item")
Result = TypeVar("Result")
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_tracker: ContextVar[Callable[[float], None] | None] = ContextVar("tracker", default=None)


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


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run on at most `count` threads; None keeps the present limit."""
    import numba
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    if count is not None and count < 1:
        raise InputError("--threads", f"{count} is not a thread count", "Give 1 or more")
    before = numba.get_num_threads()
    numba.set_num_threads(min(count or before, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    try:
        # Idle BLAS threads spin, and take the cores from the Numba loops between BLAS calls.
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        numba.set_num_threads(before)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map, in order, on the allowed threads. For NumPy work and serial kernels, which free the GIL.

    Within such a map, another one stays on its thread.
    """
    import numba

    count = numba.get_num_threads()
    if count == 1 or current_thread().name.startswith(_WORKER):
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(count, _WORKER)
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
