"""What stands for a missing value, in every column or in one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sttv_prob.data.files import numerals

USUAL = frozenset(("NA", "N/A", "n/a", ".", "#N/A", "#NULL!", "NaN", "nan", "<NA>"))
# These could be labels, as "null" is of a genotype, so they are missing only among numbers.
AMONG_NUMBERS = frozenset(("NULL", "null", "na", "#NA", "#NV"))
EVERY_COLUMN = "*"


def _texts(given: Any) -> frozenset[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return frozenset(str(marker).strip() for marker in (given if several else [given])) - {""}


@dataclass(frozen=True)
class Markers:
    """The option `missing_values`."""

    shared: frozenset[str]  # the user's, for every column
    by_column: dict[str, frozenset[str]]  # by the name as it was given
    usual: bool  # whether the usual ones count too

    @classmethod
    def read(cls, given: Any) -> "Markers":
        """From one marker, several, or a mapping of those by column."""
        if not isinstance(given, Mapping):
            shared = _texts(() if given is None else given)
            return cls(shared, {}, given is None or bool(shared))
        by_column = {str(name): _texts(markers) for name, markers in given.items()}
        return cls(by_column.pop(EVERY_COLUMN, frozenset()), by_column, True)

    def own(self, name: str) -> frozenset[str]:
        """The user's for this column alone."""
        same = (own for key, own in self.by_column.items() if key.casefold() == name.casefold())
        return self.by_column.get(name) or next(same, frozenset())

    def given(self, name: str) -> frozenset[str]:
        """All the user's that hold in a column."""
        return self.shared | self.own(name)

    def words(self, name: str | None = None) -> frozenset[str]:
        """The markers that are not numbers. A number is sought once the column is parsed."""
        given = self.shared if name is None else self.given(name)
        words = {text for text in given if not numerals.is_number(text)}
        return frozenset({"", *words, *(USUAL if self.usual else ())})


def advice(name: str, markers: Iterable[Any]) -> str:
    """The option that makes these missing in one column, and in no other."""
    listed = ", ".join(f'"{m}"' if isinstance(m, str) else f"{m:.12g}" for m in markers)
    return f'missing_values={{"{name}": [{listed}]}}'
