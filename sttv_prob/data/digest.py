"""A digest of the training table, by which a saved fit knows it again without holding its rows."""

import zlib

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sttv_prob.data import columns, labels, table
from sttv_prob.errors import InputError

_Hashes = NDArray[np.uint64]
_ROWS = ""  # the key of the digest of whole rows


def _mixed(bits: _Hashes) -> _Hashes:
    """SplitMix64's output function. Saved digests depend on it, so no library's will do."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def _number_bits(values: np.ndarray) -> _Hashes:
    """In single precision, which survives a change of dtype and a round trip through text."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32) + np.float32(0)  # which clears a negative zero
    return np.where(np.isnan(single), np.float32(np.inf), single).view(np.uint32).astype(np.uint64)


def _bits(column: pd.Series) -> _Hashes:
    """Equal for equal values, however they are stored. A missing onset equals an infinite one."""
    if column.dtype.kind in "biuf":
        return _number_bits(column.to_numpy(dtype=float, na_value=np.nan))
    known, bits = ~table.absent(column), _number_bits(np.full(len(column), np.nan))
    if known.any() and columns.is_duration(column[known]):
        bits[known] = _number_bits(columns.signed(column[known]))
        return bits
    codes, found = pd.factorize(column[known])
    texts = [labels.text_of(value) for value in found.tolist()]
    numbers = pd.to_numeric(np.array(texts, dtype=object), errors="coerce").astype(float)
    words = np.array([zlib.crc32(text.encode(errors="replace")) for text in texts], np.uint64)
    bits[known] = np.where(np.isnan(numbers), words, _number_bits(numbers))[codes]
    return bits


def digest(frame: pd.DataFrame) -> dict[str, int]:
    """A sum of hashes for each column and one for whole rows, so their order does not matter."""
    found, rows = {}, np.zeros(len(frame), dtype=np.uint64)
    for name in sorted(frame.columns):
        hashes = _mixed(_bits(frame[name]))
        found[name], rows = int(hashes.sum()), _mixed(rows ^ hashes)
    return found | {_ROWS: int(rows.sum())}


def add_digests(*digests: dict[str, int]) -> dict[str, int]:
    """The digest of a table, from those of its parts."""
    return (
        {name: sum(own[name] for own in digests) % 2**64 for name in digests[0]} if digests else {}
    )


def other_data(difference: str) -> InputError:
    """The error for a table that is not the training table."""
    return InputError(
        f"`data` is not the table that was fitted: {difference}. Pass the training data, in any "
        "order of rows, or fit these anew."
    )


def check_digest(found: dict[str, int], expected: dict[str, int]) -> None:
    """Refuse a table with another digest."""
    differing = [name for name in found | expected if found.get(name) != expected.get(name)]
    if names := [repr(name) for name in differing if name != _ROWS]:
        raise other_data(f"it has other values of {', '.join(names)}")
    if differing:
        raise other_data("its columns have the same values, but in other combinations")
