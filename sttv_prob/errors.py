"""Errors for bad input, and warnings for statistical trouble."""

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """The data, an option or a saved file cannot be used. The message says why."""


class SttvWarning(UserWarning):
    """Base of every warning of statistical trouble."""


class ConvergenceWarning(SttvWarning):
    """The optimiser did not reach an optimum, or stalled where an effect is zero."""


class SupportWarning(SttvWarning):
    """The data say too little about an effect over some range of time."""


class SeparationWarning(SttvWarning):
    """A covariate separates the events, so its coefficient may be infinite."""


class SamplingWarning(SttvWarning):
    """The posterior draws should not be trusted as they are."""


def warn(message: str, category: type[SttvWarning]) -> None:
    """Warn, pointing at the caller's line rather than at this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings of statistical trouble in a list, instead of issuing them."""
    token = _COLLECTED.set(collected := list[str]())
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that does not exist, with the nearest that does."""
    options = list(dict.fromkeys(map(str, known)))
    names = {option.lower(): option for option in reversed(options)}
    message = f"There is no {kind} {name!r}."
    for nearest in difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.4):
        message += f" Did you mean {names[nearest]!r}?"
    shown = ", ".join(map(repr, options[:12])) + f" and {len(options) - 12} more" * (
        len(options) > 12
    )
    return InputError(f"{message} Choose from: {shown}.")


def check_choice(option: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(f"`{option}` called", value, choices)


def check_count(option: str, value: object, least: int) -> int:
    """Return a whole number of at least ``least``; refuse anything else."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{option}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_size(option: str, value: object, *, zero: bool = False) -> float:
    """Return a finite positive number (or zero, if allowed); refuse anything else."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < float("inf") or (zero and number == 0):
            return number
    bound = "at least 0" if zero else "above 0"
    raise InputError(f"`{option}` must be a finite number {bound}, not {value!r}.")


def check_level(level: object) -> float:
    """Return a confidence level strictly between 0 and 1; refuse anything else."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"`level` must lie strictly between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)
