"""Numbers written as text, with either decimal mark and with or without grouped thousands."""

import re
from collections.abc import Sequence

import numpy as np


def _number(decimal: str, grouping: str) -> str:
    mark = re.escape(decimal)
    grouped = "|".join(rf"(?:{re.escape(sign)}\d{{3}})+" for sign in (grouping, " ", "'"))
    plain = rf"(?:\d++(?:{mark}\d*+)?|{mark}\d++)(?:[eE][-+]?\d++)?"
    return rf"[-+]?(?:{plain}|[1-9]\d{{0,2}}(?:{grouped})(?:{mark}\d*+)?|[iI]nf(?:inity)?)"


_GROUPING = {".": ",", ",": "."}
_ONE = {mark: _number(mark, other) for mark, other in _GROUPING.items()}
_LINES = {mark: re.compile(rf"(?:{one}\n)*+", re.ASCII) for mark, one in _ONE.items()}
_CODE_WORD = re.compile(r"(u?subj|subject|pat|patient|p|fam|study)?id|codes?|icd\w*|dx|identifier")
_CODE_NAME = re.compile(r"(family|household|subject|patient|participant|sample|record)(no|number)?")
_TYPOGRAPHY = {"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
_TYPOGRAPHY |= dict(zip("０１２３４５６７８９．－", "0123456789.-", strict=True))


def _lines(texts: Sequence[str]) -> str:
    """One string for all, which a pattern passes over far faster than over each."""
    joined = "\n".join([*texts, ""])
    for sign, plain in () if joined.isascii() else _TYPOGRAPHY.items():
        joined = joined.replace(sign, plain)
    return joined


def is_number(text: str) -> bool:
    """Whether it is one under either decimal mark."""
    return "\n" not in text and any(lines.fullmatch(_lines([text])) for lines in _LINES.values())


def marks_that_fit(texts: Sequence[str]) -> str:
    """The decimal marks under which every text is a number: "", ".", "," or ".,"."""
    marks = ".,"
    for part in (texts[:1], texts):
        lines = _lines(part)
        whole = lines.count("\n") == len(part)
        marks = "".join(mark for mark in marks if whole and _LINES[mark].fullmatch(lines))
        if not marks:
            break
    return marks


def first_misfit(texts: Sequence[str], decimal: str) -> int | None:
    """The place of the first text that is no number under this decimal mark."""
    return next(
        (at for at, t in enumerate(texts) if not _LINES[decimal].fullmatch(_lines([t]))), None
    )


def first_marked(texts: Sequence[str]) -> str | None:
    """The first text with a point or a comma, whose value depends on the decimal mark."""
    return next((text for text in texts if "." in text or "," in text), None)


def names_codes(name: str) -> bool:
    """Whether a column's name says that it holds identifiers or codes."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    return any(map(_CODE_WORD.fullmatch, words)) or bool(_CODE_NAME.fullmatch("".join(words)))


def could_be_dotted(texts: Sequence[str]) -> bool:
    """Whether each is two counters, as in 1.9 and 1.10 for the members of a family."""
    return bool(re.fullmatch(r"(?:\d++[.,][1-9]\d*+\n)++", _lines(texts)))


def parse(texts: Sequence[str], decimal: str, name: str = "") -> np.ndarray | None:
    """The numbers, or None for identifiers that would not stay apart as numbers."""
    lines = _lines(texts)
    for sign in (_GROUPING[decimal], " ", "'"):
        lines = lines.replace(sign, "")
    plain = lines.replace(decimal, ".").split()
    values = np.fromiter(map(float, plain), float, len(plain))
    if re.search(r"[.,eEfy]", lines):
        are_codes = names_codes(name) or could_be_dotted(texts)
        return None if are_codes and len(np.unique(values)) < len(set(plain)) else values
    if np.abs(values).max(initial=0) >= 2**53:
        try:
            values = np.array([int(text) for text in plain], dtype=np.int64)
        except OverflowError:
            return None
    padded = re.search(r"\n0\d", "\n" + lines)
    return None if padded and len(np.unique(values)) < len(set(plain)) else values
