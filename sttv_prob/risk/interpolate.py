"""Risk-set sums for one block of slots, in time linear in rows + slots.

The log of a risk-set sum is smooth in the effects, whatever kinks they have in time. At a fixed
value of the effects, cumulative sums give its value, gradient and Hessian in every slot at once.
That is done at both ends of the block. Each slot's own effects lie near the chord between the two:
Hermite interpolation goes along the chord, and a Taylor step covers the small offset from it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_times, pair_index
from sttv_prob.risk.exact import SAFE_EXPONENT, may_overflow
from sttv_prob.risk.sets import Moments, RiskSets, cached_parts

# A sum that is a smaller share than this of the numbers subtracted to get it has lost its digits.
_CANCELLATION = 1e-5
_CACHED_SLOTS = 4096


class Chord(NamedTuple):
    """The effects of a block as ``origin + position × direction + offset``."""

    origin: Floats  # (terms,)
    direction: Floats  # (terms,)
    position: Floats  # (slots,), in [0, 1]
    offset: Floats  # (terms, slots)

    @classmethod
    def through(cls, beta: Floats) -> "Chord":
        """The chord from the first to the last column of ``beta`` (terms, slots)."""
        origin, direction = beta[:, 0], beta[:, -1] - beta[:, 0]
        offset = beta - origin[:, None]
        position = (direction / max(float(direction @ direction), 1e-300)) @ offset
        position = np.minimum(np.maximum(position, 0.0), 1.0)
        offset -= direction[:, None] * position
        return cls(origin, direction, position, offset)

    def at(self, *positions: float) -> Floats:
        """Effects on the chord, shape (positions, terms)."""
        return self.origin + np.array(positions)[:, None] * self.direction


def _tail_sums(terms: Floats, base: Floats, starts: Ints) -> Floats:
    """``base`` plus the sum of ``terms[..., start:]`` for each start."""
    count = terms.shape[-1]
    running = np.empty((*terms.shape[:-1], count + 1))
    running[..., 0] = base
    running[..., 1:] = terms[..., ::-1]
    return np.cumsum(running, axis=-1, out=running).take(count - starts, axis=-1)


def _anchored(
    sets: RiskSets, anchors: Floats, start: int, stop: int
) -> Iterator[tuple[slice, list[Moments] | None]]:
    """Exact moments at each fixed anchor, a run of the block's slots at a time, from its end.

    They are None if rounding would spoil them.
    """
    rows = sets.rows_in(start, stop)
    shift = np.zeros(len(anchors))
    if shifted := may_overflow(sets, anchors.T):
        shift = (anchors @ sets.covariates[:, rows]).max(axis=1)

    def risk(part: slice | Ints) -> Floats:
        exponent = anchors @ sets.covariates[:, part]
        if shifted:
            exponent -= shift[:, None]
        return np.exp(exponent, out=exponent)

    def tail_sums(part: slice | Ints, base: Floats, starts: Ints) -> Floats:
        return _tail_sums(risk(part)[:, None] * sets.powers[:, part], base, starts)

    # Slot k has the rows whose last slot is k or later, less those whose first slot is later.
    edges = sets.row_start[start : stop + 1]
    if isinstance(rows, slice):
        stayers: slice | Ints = slice(edges[-2], rows.stop)
    else:
        edges = np.searchsorted(rows, edges)
        stayers, late = rows[edges[-2] :], rows[sets.first[rows] > start]
        late = late[np.argsort(sets.first[late])]
        late_edges = np.searchsorted(sets.first[late], np.arange(start, stop + 1), side="right")
    edges = np.minimum(edges, edges[-2])
    present, absent = np.zeros((2, len(anchors), len(sets.powers)))
    for part in cached_parts(stayers):
        present += risk(part) @ sets.powers[:, part].T
    for low in reversed(range(0, stop - start, _CACHED_SLOTS)):
        high = min(low + _CACHED_SLOTS, stop - start)
        leavers = slice(edges[low], edges[high])
        sums = tail_sums(
            leavers if isinstance(rows, slice) else rows[leavers],
            present,
            edges[low:high] - edges[low],
        )
        present, floor = sums[..., 0].copy(), np.exp(-2 * SAFE_EXPONENT)
        if not isinstance(rows, slice):
            floor = floor + _CANCELLATION * sums[:, 0]
            entrants = late[late_edges[low] : late_edges[high]]
            waiting = tail_sums(entrants, absent, late_edges[low:high] - late_edges[low])
            sums, absent = sums - waiting, waiting[..., 0]
        if np.any(sums[:, 0] <= floor):
            yield slice(low, high), None
            return
        yield (
            slice(low, high),
            [Moments.from_sums(*one, sets.terms) for one in zip(sums, shift, strict=True)],
        )


def _hermite(
    near: Moments, far: Moments, direction: Floats, s: Floats, offset: Floats
) -> tuple[Moments, Floats]:
    """Interpolated moments, and a measure of how hard each slot is to interpolate."""
    terms = len(direction)
    along = np.zeros((terms, len(near.covariance)))
    along[np.arange(terms)[:, None], pair_index(terms)] = direction
    near_rate, far_rate = along @ near.covariance, along @ far.covariance
    rise = far.mean - near.mean
    near_gap, far_gap = near_rate - rise, rise - far_rate
    t = 1 - s
    bow = s * t
    mean = near.mean + s * rise + (bow * t) * near_gap + (bow * s) * far_gap
    covariance = near.covariance + s * (far.covariance - near.covariance)

    # The quintic that matches value, slope and curvature at both ends.
    near_slope, far_slope = direction @ near.mean, direction @ far.mean
    gain = far.log_total - near.log_total
    near_part = (near_slope - gain) * (1 + 3 * s) + s * (direction @ near_rate) / 2
    far_part = (gain - far_slope) * (1 + 3 * t) + t * (direction @ far_rate) / 2
    log_total = near.log_total + s * gain + bow * (t * t * near_part + s * s * far_part)

    step = packed_times(covariance, offset)
    log_total += np.einsum("je,je->e", offset, mean + step / 2)
    mean += step
    return Moments(log_total, mean, covariance), bow * np.abs(near_gap - far_gap).sum(axis=0)


def fill(block: Moments, sets: RiskSets, chord: Chord, start: int, stop: int) -> int | None:
    """Put the moments of one stratum's slots start:stop in ``block``; return the hardest slot.

    Constant effects give exact moments. Returns None if the block must be split to keep its digits.
    """
    constant = not (chord.direction.any() or chord.offset.any())
    strain = np.zeros(stop - start)
    for part, ends in _anchored(
        sets, chord.at(0.0) if constant else chord.at(0.0, 1.0), start, stop
    ):
        if ends is None:
            return None
        between = ends[0]
        if not constant:
            between, strain[part] = _hermite(
                ends[0], ends[1], chord.direction, chord.position[part], chord.offset[:, part]
            )
        block.put(part, between)
    return int(strain.argmax())


def add_exposure(
    total: Floats,
    sets: RiskSets,
    beta: Floats,
    log_total: Floats,
    values: Floats,
    start: int,
    stop: int,
    tolerance: float,
) -> bool:
    """As `exact.add_exposure`, from a low-rank form of the block's relative risks.

    Adds nothing and returns False if the form's root mean square relative error, weighted by risk,
    exceeds ``tolerance`` on the slots where it should be worst.
    """
    beta, log_total = beta[:, start:stop], log_total[start:stop]
    chord, rows = Chord.through(beta), sets.rows_in(start, stop)
    s, weight = chord.position, sets.weight[rows]
    middle = sets.covariates[:, rows].T @ chord.at(0.5)[0]
    share = weight * np.exp(middle - middle.max())
    centre = sets.covariates[:, rows] @ share / share.sum()
    covariates = sets.covariates[:, rows] - centre[:, None]
    exponent = chord.at(0.0, 0.5, 1.0) @ covariates
    log_scale = centre @ beta - log_total
    if max(exponent.max(), np.abs(log_scale).max()) > SAFE_EXPONENT:
        return False
    # Quadratic interpolation along the chord, and a first-order step off it.
    nodes = np.exp(exponent)
    by_row = np.vstack([nodes, nodes[1] * covariates])
    by_slot = np.vstack([(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1), chord.offset])
    by_slot *= np.exp(log_scale)

    first, last = np.maximum(sets.first[rows] - start, 0), sets.last[rows] - start
    worst_offset = np.abs(chord.offset).sum(axis=0).argmax()
    for slot in (np.abs(s - 0.2).argmin(), np.abs(s - 0.8).argmin(), worst_offset):
        present = (first <= slot) & (last >= slot)
        truth = np.exp(beta[:, slot] @ covariates[:, present] + log_scale[slot])
        error = by_slot[:, slot] @ by_row[:, present] - truth
        if weight[present] @ (error**2 / (truth + 1e-300)) > tolerance**2:
            return False

    partial = np.flatnonzero((first > 0) | (last < stop - start - 1))
    # A partial row is a difference of running sums, which must not span many orders of size.
    if sets.delayed and np.ptp(log_scale) > -np.log(_CANCELLATION):
        return False
    added = by_row.T @ (by_slot @ values[start:stop])
    added[partial] = 0.0
    opens, closes = first[partial], np.minimum(last[partial] + 1, stop - start)
    running = np.zeros((stop - start + 1, values.shape[1]))
    for row_factor, slot_factor in zip(by_row[:, partial], by_slot, strict=True):
        np.cumsum(slot_factor[:, None] * values[start:stop], axis=0, out=running[1:])
        added[partial] += row_factor[:, None] * (running[closes] - running[opens])
    total[rows] += added
    return True
