"""What the readers are told, and what they find."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from sttv_prob.data.description import Description
from sttv_prob.data.files.missing import Markers
from sttv_prob.errors import InputError, check_choice, check_count, unknown_name

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_table` that say how to read. None leaves one to the file."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    footer: int | None = None
    dates: str | None = None
    missing_values: Iterable[Any] | None = None
    labels: bool = True

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.dates is not None:
            check_choice("dates", self.dates, ("dmy", "mdy", "ymd", "text"))
        for name, least in (("header", 1), ("footer", 0)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
        if not isinstance(self.labels, bool):
            raise InputError(f"`labels` must be True or False, not {self.labels!r}.")
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError(
                f"`separator` must be one ASCII character, or one of {list(_SEPARATOR_NAMES)}, "
                f"not {self.separator!r}."
            )

    @property
    def delimiter(self) -> str | None:
        """The separator as a character, though it was given by name."""
        given = self.separator
        return (
            None
            if given is None
            else (_SEPARATOR_NAMES | {r"\t": "\t"}).get(str(given), str(given))
        )

    @cached_property
    def markers(self) -> Markers:
        """What stands for a missing value."""
        return Markers.read(self.missing_values)


def separator_name(separator: str) -> str:
    """A separator as a word, if it has one."""
    return {mark: name for name, mark in _SEPARATOR_NAMES.items()}.get(separator, repr(separator))


@dataclass
class Table:
    """A file's table, which each step of the reading adds to."""

    frame: pd.DataFrame = field(default_factory=pd.DataFrame)  # rows numbered as in the file
    facts: dict[str, str] = field(default_factory=dict)  # how it was read
    warnings: list[str] = field(default_factory=list)
    description: Description = field(default_factory=Description)
    # These are by column, and matter only to a caller who uses that column.
    doubts: dict[str, str] = field(default_factory=dict)  # why it cannot be read as it stands
    cautions: dict[str, str] = field(default_factory=dict)
    codes: dict[str, pd.Series] = field(default_factory=dict)  # the numbers behind value labels

    def add_fact(self, name: str, fact: str) -> None:
        """Note one of several facts under a name."""
        self.facts[name] = f"{self.facts[name]}; {fact}" if name in self.facts else fact

    def stated(self) -> dict[str, str]:
        """The facts, for a reader."""
        marks = {".": "point", ",": "comma"}
        return {name[0].upper() + name[1:]: marks.get(v, v) for name, v in self.facts.items()}

    def vouch_for(self, names: Iterable[str], remedy: str = "") -> list[str]:
        """Refuse these columns if one is in doubt; else return the warnings that they deserve."""
        names = list(names)
        for name in names:
            if name in self.doubts:
                raise InputError(self.doubts[name] + remedy)
        return self.warnings + [self.cautions[name] for name in names if name in self.cautions]


def find_sheet(sheet: str | int, names: list[str]) -> str:
    """The sheet or data set with that name, in any letter case, or with that number from 1."""
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    by_name = {name.strip().casefold(): name for name in names}
    known = by_number | by_name if isinstance(sheet, str) else by_name | by_number
    if (found := known.get(str(sheet).strip().casefold())) is None:
        raise unknown_name("sheet", sheet, names)
    return found


def missing_extra(kind: str, package: str) -> InputError:
    """The error for a format whose reader is not installed."""
    return InputError(
        f"Reading {kind} needs the package {package}. In the folder of sttv_prob's source, run: "
        f'pip install ".[files]" (or, from anywhere: pip install {package})'
    )
