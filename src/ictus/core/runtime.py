"""Thread limits and progress messages, both scoped to a `with` block."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ictus.core.errors import InputError

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def announce(activity: str) -> None:
    """Tell whoever listens what is starting now."""
    if listener := _listener.get():
        listener(activity)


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
