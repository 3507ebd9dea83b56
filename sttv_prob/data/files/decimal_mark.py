"""Which decimal mark a file uses, where a number such as 1.234 could be read under either."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from sttv_prob.data.files import numerals
from sttv_prob.data.files.distinct import DistinctValues

# A sign, an exponent, two marks, a bare fraction or many decimals: no code looks like that.
_MEASURED = re.compile(r"^[-+−－]|[eE]|[.,\s'’].*[.,]|^0?\.|^0?,\d{3}|[.,]\d{4}")


def _is_measurement(name: str, column: DistinctValues, usual: str) -> bool:
    """Whether numbers with one possible mark are not lists of codes (1,2) or diagnoses (174.9)."""
    marked = [text for text in column.texts[:2000] if "." in text or "," in text]
    if numerals.names_codes(name) or not marked:
        return False
    if any(map(_MEASURED.search, marked)):
        return True
    if column.marks != usual:  # what follows is too weak to overrule the separator
        return False
    pairs = [[float(part or 0) for part in re.split("[.,]", text)] for text in marked]
    if usual == ",":  # a list's codes are small, or else in order
        return any(a > max(b, 30) for a, b in pairs) or not any(a for a, _ in pairs)
    return max(pairs)[0] > 30 and sum(100 <= a < 1000 for a, _ in pairs) < len(pairs) / 2


def _usual(separator: str | None) -> str:
    return "," if separator == "semicolon" else "."


@dataclass(frozen=True)
class Votes:
    """By mark, how many columns can be read under it alone, and how many of those are no codes."""

    columns: Counter[str] = field(default_factory=Counter)
    measurements: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, columns: Mapping[str, DistinctValues], separator: str | None) -> "Votes":
        """Count these columns, given the name of the file's separator."""
        voters, usual = (
            {n: own for n, own in columns.items() if len(own.marks) == 1},
            _usual(separator),
        )
        sure = (own.marks for name, own in voters.items() if _is_measurement(name, own, usual))
        return cls(Counter(own.marks for own in voters.values()), Counter(sure))

    def __add__(self, other: "Votes") -> "Votes":
        return Votes(self.columns + other.columns, self.measurements + other.measurements)

    def likeliest(self, separator: str | None) -> str:
        """The file's mark."""
        if separator == "comma" and self.columns["."]:
            return "."
        usual = _usual(separator)
        return max(".,", key=lambda m: (self.measurements[m], self.columns[m], m == usual))

    def settle(self, mark: str) -> bool:
        """Whether they show that the mark holds in a column that could be read under either."""
        return list(self.measurements) == [mark]
