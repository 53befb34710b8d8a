"""The helper threads among which a kernel's parts are shared.

As in OpenMP, a thread with nothing to do stays awake for a moment. A core that has gone to sleep
can take longer to wake than a part takes to run, above all in a virtual machine.
"""

import os
import time
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numpy as np
from numba import types

from ictus.core.image import Array
from ictus.core.kernel_cache import cached_kernel
from ictus.core.runtime import WORKER, Item, Result, thread_count

_AWAKE_NS = 30_000_000
_give_way: Any = types.ExternalFunction("sched_yield", types.intc())
_read_clock: Any = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.uintp))


def in_parts(kernel: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    """Call a kernel once per thread, with (index, count) before its arguments."""
    count = thread_count()
    if count == 1:
        kernel((0, 1), *arguments)
        return
    job = _Job(kernel, arguments, count)
    _crew(os.getpid()).offer(job, count - 1)
    job.work()  # all of it, if the work is short or the cores are busy
    job.wait()


def shared_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """As `in_threads`, for work of milliseconds. Give the longest first."""
    results: list[Any] = [None] * len(items)

    def work(part: tuple[int, int]) -> None:
        results[part[0]] = function(items[part[0]])

    job = _Job(work, (), len(items))
    if (helpers := min(thread_count(), len(items)) - 1) > 0:
        _crew(os.getpid()).offer(job, helpers)
    job.work()
    job.wait()
    return results


class _Job:
    def __init__(self, kernel: Callable[..., None], arguments: tuple[Any, ...], count: int) -> None:
        self._kernel, self._arguments = kernel, arguments
        self._unclaimed, self._done = iter(range(count)), np.zeros(count, np.int64)
        self._outcomes: SimpleQueue[Exception | None] = SimpleQueue()

    def work(self) -> None:
        for index in self._unclaimed:
            try:
                self._kernel((index, len(self._done)), *self._arguments)
            except Exception as error:
                self._outcomes.put(error)
            else:
                self._outcomes.put(None)
            self._done[index] = 1

    def wait(self) -> None:
        for index in np.flatnonzero(self._done == 0):
            _stay_awake(self._done[index:], 0)
        errors = [error for _ in self._done if (error := self._outcomes.get())]
        del self._kernel, self._arguments  # a helper that comes late must not keep them in memory
        if errors:
            raise errors[0]


class _Crew:
    def __init__(self) -> None:
        self._jobs: SimpleQueue[_Job] = SimpleQueue()
        self._offers, self._size = np.zeros(1, np.int64), 0
        _stay_awake(self._offers, 1)  # compiles here, where the user can be told of it

    def offer(self, job: _Job, helpers: int) -> None:
        while self._size < helpers:
            self._size += 1
            Thread(target=self._serve, name=WORKER, daemon=True).start()
        for _ in range(helpers):
            self._jobs.put(job)
        self._offers += 1

    def _serve(self) -> None:
        while True:
            self._jobs.get().work()
            offers = int(self._offers[0])
            if self._jobs.empty():
                _stay_awake(self._offers, offers)


@cache
def _crew(process: int) -> _Crew:
    """A forked process has none of its parent's threads."""
    return _Crew()


def _stay_awake(watched: Array, value: int) -> None:
    """For a moment, while `watched[0]` is this value. Any thread that wants the core gets it."""
    if os.name == "posix":
        _spin(watched, value, time.CLOCK_MONOTONIC, np.zeros(2, np.int64))


@cached_kernel(nogil=True, _nrt=False, no_cfunc_wrapper=True)
def _spin(watched: Array, value: int, clock: int, now: Array) -> None:
    _read_clock(clock, now.ctypes.data)
    end = now[0] * 1_000_000_000 + now[1] + _AWAKE_NS
    while watched[0] == value and now[0] * 1_000_000_000 + now[1] < end:
        _give_way()
        _read_clock(clock, now.ctypes.data)
