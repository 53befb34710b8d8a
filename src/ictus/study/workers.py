"""Where subjects run: in this process, in several on this machine, or on a Dask cluster."""

import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import as_completed
from dataclasses import replace
from threading import Thread

from loky import ProcessPoolExecutor

from ictus.core.errors import InputError
from ictus.core.runtime import one_of, thread_count
from ictus.study.subject import Study, SubjectRun, run_subject


def run_subjects(
    study: Study, subjects: Sequence[str], jobs: int, scheduler: str | None
) -> Iterator[SubjectRun]:
    """Each subject's run, as it finishes."""
    if scheduler is not None and not study.dry_run:
        yield from _on_cluster(study, subjects, scheduler)
    elif jobs > 1 and len(subjects) > 1 and not study.dry_run:
        yield from _in_processes(study, subjects, min(jobs, len(subjects)))
    else:
        for index, subject in enumerate(subjects):
            with one_of(index, len(subjects)):
                finished = _guarded(study, subject)
            yield finished


def _guarded(study: Study, subject: str) -> SubjectRun:
    try:
        return run_subject(study, subject)
    except (InputError, OSError) as error:
        return _lost(subject, str(error))


def _lost(subject: str, reason: str) -> SubjectRun:
    outcome = {"subject": subject, "session": None, "step": "run", "state": "failed"}
    return SubjectRun([outcome | {"reason": reason, "bad_input": False}])


def _in_processes(study: Study, subjects: Sequence[str], jobs: int) -> Iterator[SubjectRun]:
    # The threads are the whole run's, and the jobs share them out.
    study = replace(study, threads=max((study.threads or thread_count()) // jobs, 1))
    unfinished = []
    # Unlike multiprocessing, loky does not run the caller's script again in each worker.
    with ProcessPoolExecutor(jobs, initializer=_die_with_parent, initargs=(os.getpid(),)) as pool:
        futures = {pool.submit(_guarded, study, subject): subject for subject in subjects}
        for future in as_completed(futures):
            if future.exception() is None:
                yield future.result()
            else:
                unfinished.append(futures[future])
    # One killed process breaks the whole pool: each survivor gets a pool of its own.
    if len(subjects) == 1 and unfinished:
        yield _lost(subjects[0], "its process was killed, perhaps for want of memory")
    elif unfinished:
        for subject in unfinished:
            yield from _in_processes(study, [subject], 1)


def _die_with_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    Thread(target=watch, daemon=True).start()


def _on_cluster(study: Study, subjects: Sequence[str], scheduler: str) -> Iterator[SubjectRun]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler", "needs Dask", "Install ictus with its `cluster` extra"
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            scheduler, "no Dask scheduler answers there", "Check the address"
        ) from error
    with client:
        study = replace(study, threads=study.threads or 1)
        futures = {
            client.submit(_guarded, study, subject, pure=False): subject for subject in subjects
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            yield (
                future.result()
                if future.status == "finished"
                else _lost(futures[future], f"its worker failed ({future.exception()!r})")
            )
