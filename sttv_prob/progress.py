"""One line of progress for work that proves long, which any layer can report to."""

import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_PATIENCE, _REDRAW = 2.0, 0.5  # seconds
_UNCOUNTED = "{desc}: {elapsed}"
_LINE: ContextVar[tqdm | None] = ContextVar("progress", default=None)


class _LogLines(tqdm):
    """For a log file: a line for each new kind of work, and one whenever the time has doubled."""

    def __init__(self, **settings: Any) -> None:
        self._said: set[str] = set()
        self._due = 0.0
        super().__init__(**settings)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        elapsed = self.format_dict["elapsed"]
        if msg is None and (self.desc not in self._said or elapsed >= self._due):
            self._said.add(self.desc)
            self._due = 2 * max(elapsed, _PATIENCE)
            count = f" {self.n}/{self.total}," if self.total else f" {self.n}," * (self.n > 0)
            print(f"{self.desc}:{count} {self.format_interval(elapsed)}", file=self.fp, flush=True)
        return False  # there is nothing to wipe


def _can_redraw() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo", "pyodide"))
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def working(description: str, progress: bool | None = None) -> Iterator[None]:
    """Open the line that `tick` and `steps` write to. Inside another, the outer one serves.

    It shows always (True), never (False), or once the work proves long (None).
    """
    if _LINE.get() is not None:
        yield
        return
    hidden = sys.stderr is None or (progress is not None and not progress)
    with (tqdm if _can_redraw() else _LogLines)(
        desc=description, leave=False, disable=hidden, delay=0 if progress else _PATIENCE,
        bar_format=_UNCOUNTED, miniters=0, mininterval=_REDRAW,
    ) as line:  # fmt: skip
        token = _LINE.set(line)
        try:
            yield
        finally:
            _LINE.reset(token)


def tick() -> None:
    """Show that the work goes on."""
    if (line := _LINE.get()) is not None:
        line.update(0)


def steps(
    items: Iterable[Item], description: str, total: int | None = None, done: int = 0
) -> Iterator[Item]:
    """The items, counted off on the line after the ``done`` that came before."""
    line = _LINE.get()
    if line is None or line.disable:
        yield from items
        return
    before = line.desc, line.total, line.n, line.last_print_n, line.bar_format
    line.desc, line.total = description, len(items) if isinstance(items, Sized) else total
    line.n = line.last_print_n = done
    line.bar_format = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]"
    if not line.delay:
        line.refresh()
    try:
        for item in items:
            yield item
            line.update()
    finally:
        line.desc, line.total, line.n, line.last_print_n, line.bar_format = before
