"""Threads for the chains, while the caller's own shows progress and stays open to Ctrl-C."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from queue import SimpleQueue
from threading import Event
from typing import NamedTuple, TypeVar

from joblib import cpu_count

from sttv_prob.models.runtime import own_settings
from sttv_prob.progress import steps, tick

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class Stage(NamedTuple):
    """What the line of progress counts."""

    description: str
    total: int
    done: int


class Workers:
    """A context. Leaving it ends each thread at its next iteration."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(min(threads, cpu_count()), "sttv_prob")
        self._stopped = Event()
        self._counted: SimpleQueue[None] = SimpleQueue()

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._stopped.set()
        # Compiled code cannot be interrupted, so an interrupt does not wait for it.
        self._pool.shutdown(wait=error is None, cancel_futures=True)

    def counting(self, iterations: int) -> Iterator[int]:
        """The range for a task's loop."""
        for iteration in range(iterations):
            if self._stopped.is_set():
                raise CancelledError
            yield iteration
            self._counted.put(None)

    def _watch(self, futures: list[Future[Outcome]]) -> Iterator[None]:
        """Yield once for each iteration, until the tasks end or one fails."""
        running = set(futures)
        while running:
            done, running = wait(running, 0.2, FIRST_EXCEPTION)
            for future in done:
                future.result()
            yield from (self._counted.get() for _ in range(self._counted.qsize()))
            tick()

    def map(
        self,
        function: Callable[[Task], Outcome],
        tasks: Iterable[Task],
        stage: Stage | None = None,
    ) -> list[Outcome]:
        """``function`` of each task, in order, with their iterations shown as part of ``stage``."""

        def run(task: Task) -> Outcome:
            with own_settings():
                return function(task)

        futures = [self._pool.submit(run, task) for task in tasks]
        watch = self._watch(futures)
        for _ in watch if stage is None else steps(watch, *stage):
            pass
        return [future.result() for future in futures]
