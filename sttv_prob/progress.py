"""One line of progress for work that proves long, which any layer can report to."""

from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_PATIENCE, _REDRAW = 2.0, 0.5  # seconds
_UNCOUNTED = "{desc}: {elapsed}"
_LINE: ContextVar[tqdm | None] = ContextVar("progress", default=None)


def progress_bar(description: str, total: int | None, progress: bool | None, **style: Any) -> tqdm:
    """A bar that shows always (True), never (False), or once the work proves long (None)."""
    hidden, delay = progress is not None and not progress, 0 if progress else _PATIENCE
    return tqdm(None, description, total, leave=False, disable=hidden, delay=delay, **style)


@contextmanager
def working(description: str, progress: bool | None = None) -> Iterator[None]:
    """Open the line that `tick` and `steps` write to. Inside another, the outer one serves."""
    if _LINE.get() is not None:
        yield
        return
    style = {"bar_format": _UNCOUNTED, "miniters": 0, "mininterval": _REDRAW}
    with progress_bar(description, None, progress, **style) as line:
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
