"""Independent tasks through joblib, one BLAS thread each, and what threads must not do together."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from numbers import Integral
from threading import Lock, RLock
from typing import TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from sttv_prob.errors import InputError
from sttv_prob.progress import steps, working

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _BlasHold:
    """The limit is process-wide, so the first thread in sets it and the last out lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


_HOLD, _TURN = _BlasHold(), RLock()


def one_thread() -> AbstractContextManager[None]:
    """Hold BLAS to one thread: the matrices are thin, and sums must not depend on ``n_jobs``."""
    return _HOLD


def one_at_a_time() -> AbstractContextManager[bool]:
    """Keep other threads out while an expression is parsed or evaluated.

    Before Python 3.11.8, two threads in `ast.parse` can raise SystemError (CPython's gh-106905).
    And pandas swaps the process's warning filters around a reduction such as ``x.median()``, so two
    that overlap there leave the wrong filters behind.
    """
    return _TURN


def check_jobs(n_jobs: object) -> int | None:
    """Return a count of processes as joblib takes it; refuse anything else."""
    if n_jobs is None:
        return None
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"`n_jobs` must be a count of processes, or -1 for all, not {n_jobs!r}.")
    return int(n_jobs)


def _run(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    with one_thread():
        return function(task)


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    description: str,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Outcome]:
    """``function`` of each task, in order, on the active joblib backend."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # some backends, Dask's among them, cannot stream results in order
        parallel = Parallel(n_jobs)
    with working(description, progress):
        outcomes = parallel(delayed(_run)(function, task) for task in tasks)
        return list(steps(outcomes, description, len(tasks)))
