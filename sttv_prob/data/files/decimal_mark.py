"""Which decimal mark a file uses, where a number such as 1.234 could be read under either."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from sttv_prob.data.files import numerals
from sttv_prob.data.files.distinct import DistinctValues

# A sign, a leading zero, an exponent, two marks or three decimals: no code looks like that.
_MEASURED = re.compile(r"^[-+−－]|^0?[.,]|[eE]|[.,\s'’].*[.,]|[.,]\d{3}")


def _is_measurement(name: str, texts: list[str]) -> bool:
    """Whether numbers with a mark cannot be lists of codes (1,2) or diagnoses (174.9)."""
    marked = [text for text in texts[:2000] if "." in text or "," in text]
    if numerals.names_codes(name) or not marked:
        return False
    if any(map(_MEASURED.search, marked)):
        return True
    wholes = [float(re.split("[.,]", text)[0] or 0) for text in marked]
    return max(wholes) > 30 and sum(100 <= whole < 1000 for whole in wholes) < len(wholes) / 2


@dataclass(frozen=True)
class Votes:
    """By mark, how many columns can be read under it alone, and how many of those are no codes."""

    columns: Counter[str]
    measurements: Counter[str]

    @classmethod
    def of(cls, columns: Mapping[str, DistinctValues]) -> "Votes":
        """Count these columns."""
        voters = {name: own for name, own in columns.items() if len(own.marks) == 1}
        sure = (own.marks for name, own in voters.items() if _is_measurement(name, own.texts))
        return cls(Counter(own.marks for own in voters.values()), Counter(sure))

    def __add__(self, other: "Votes") -> "Votes":
        return Votes(self.columns + other.columns, self.measurements + other.measurements)

    def likeliest(self, separator: str | None) -> str:
        """The file's mark, given the name of its separator."""
        if separator == "comma" and self.columns["."]:
            return "."
        usual = "," if separator == "semicolon" else "."
        return max(".,", key=lambda m: (self.measurements[m], self.columns[m], m == usual))

    def settle(self, mark: str) -> bool:
        """Whether they show that the mark holds in a column that could be read under either."""
        return list(self.measurements) == [mark]
