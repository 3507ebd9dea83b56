"""From the blocks of a formula's factors to covariate columns, named and ordered as formulaic's."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod

from sttv_prob.arrays import Floats
from sttv_prob.data.formula.blocks import Block
from sttv_prob.data.formula.terms import Factor, Term
from sttv_prob.errors import InputError

_MOST_PIECES = 256  # the time to merge them grows as their cube

# A product of factors, each with whether it is reduced: coded without the constant.
Piece = tuple[tuple[Factor, bool], ...]


def _merged(pieces: Sequence[Piece]) -> list[Piece]:
    """Join each piece with the same piece times a reduced factor, into one with the full factor."""
    kept: list[Piece] = []
    for piece in sorted(pieces, key=len):
        for other in kept:
            extra = [part for part in piece if part not in other]
            if len(piece) == len(other) + 1 and len(extra) == 1 and extra[0][1]:
                full = tuple((f, reduced and f != extra[0][0]) for f, reduced in piece)
                kept = _merged([*(p for p in kept if p != other), full])
                break
        else:
            kept.append(piece)
    return kept


def lay_out(terms: Sequence[Term], spanning: Sequence[str]) -> list[list[Piece]]:
    """For each term, the pieces that neither the baseline hazard nor an earlier term spans.

    ``spanning`` has the labels of the factors whose columns span the constant.
    """
    spanned: set[frozenset[tuple[Factor, bool]]] = {frozenset()}
    layout = []
    for term in terms:
        choices = [[(f, True), None] if f.label in spanning else [(f, False)] for f in term.factors]
        pieces = [tuple(filter(None, choice)) for choice in product(*choices)]
        if (
            len(new := [piece for piece in pieces if frozenset(piece) not in spanned])
            > _MOST_PIECES
        ):
            raise InputError(
                f"The model is too large: term {term.label!r} crosses too many categoricals. Use "
                "fewer, or make one column of the combinations that occur."
            )
        layout.append(_merged(new))
        spanned.update(map(frozenset, pieces))
    return layout


def width(pieces: Sequence[Piece], names: Mapping[tuple[Factor, bool], list[str]]) -> int:
    """How many columns a term has, from the names of each factor's."""
    return sum(prod(len(names[part]) for part in piece) for piece in pieces)


def column_names(
    pieces: Sequence[Piece], names: Mapping[tuple[Factor, bool], list[str]]
) -> Iterator[str]:
    """Of a term's columns. The first factor varies fastest."""
    for piece in pieces:
        for choice in product(*(names[part] for part in reversed(piece))):
            yield ":".join(reversed(choice))


def columns(pieces: Sequence[Piece], blocks: Mapping[Factor, Block]) -> Iterator[Floats]:
    """A term's columns, one at a time."""
    for piece in pieces:
        yield from _products(piece, blocks)


def _products(piece: Piece, blocks: Mapping[Factor, Block]) -> Iterator[Floats]:
    factor, reduced = piece[-1]
    for column in blocks[factor].columns(reduced):
        if len(piece) == 1:
            yield column
        else:
            yield from (earlier * column for earlier in _products(piece[:-1], blocks))
