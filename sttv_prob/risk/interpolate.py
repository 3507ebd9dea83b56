"""Risk-set sums for one block of slots, in time linear in rows + slots.

The log of a risk-set sum is smooth in the effects, whatever kinks they have in time. At a fixed
value of the effects, cumulative sums give its value, gradient and Hessian in every slot at once.
That is done at both ends of the block. Each slot's own effects lie near the chord between the two:
Hermite interpolation goes along the chord, and a Taylor step covers the small offset from it.
"""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_times, pair_index
from sttv_prob.risk.exact import SAFE_EXPONENT
from sttv_prob.risk.sets import Moments, RiskSets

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
        position = (direction / max(direction @ direction, 1e-300)) @ offset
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


def _anchored(sets: RiskSets, anchors: Floats, start: int, stop: int) -> list[Moments] | None:
    """Exact moments of every slot at each fixed anchor, or None if rounding would spoil them."""
    rows = sets.rows_in(start, stop)
    slots = np.arange(start, stop)
    risk = anchors @ sets.covariates[:, rows]
    shift = np.zeros(len(anchors))
    if (np.abs(anchors) @ sets.reach).max() > SAFE_EXPONENT:
        shift = risk.max(axis=1)
        risk -= shift[:, None]
    np.exp(risk, out=risk)
    powers, last = sets.powers[:, rows], sets.last[rows]
    leavers = np.searchsorted(last, stop - 1)
    starts = np.searchsorted(last[:leavers], slots) if sets.delayed else None
    sums = _tail_sums(
        risk[:, None, :leavers] * powers[:, :leavers],
        risk[:, leavers:] @ powers[:, leavers:].T,
        sets.row_start[start:stop] - sets.row_start[start] if starts is None else starts,
    )
    floor: Floats | float = np.exp(-2 * SAFE_EXPONENT)
    if sets.delayed:
        first = sets.first[rows]
        late = np.flatnonzero(first > start)
        late = late[np.argsort(first[late])]
        floor = floor + _CANCELLATION * sums[:, 0]
        waiting = np.searchsorted(first[late], slots, side="right")
        sums -= _tail_sums(risk[:, None, late] * powers[:, late], np.zeros(1), waiting)
    if np.any(sums[:, 0] <= floor):
        return None
    return [Moments.from_sums(*part, sets.terms) for part in zip(sums, shift, strict=True)]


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


def moments(sets: RiskSets, chord: Chord, start: int, stop: int) -> tuple[Moments, int] | None:
    """Moments of the slots start:stop of one stratum, and the slot that is hardest to interpolate.

    Constant effects give exact moments. Returns None if the block must be split to keep its digits.
    """
    if not (chord.direction.any() or chord.offset.any()):
        anchored = _anchored(sets, chord.at(0.0), start, stop)
        return None if anchored is None else (anchored[0], 0)
    anchored = _anchored(sets, chord.at(0.0, 1.0), start, stop)
    if anchored is None:
        return None
    near, far = anchored
    strain = np.empty(stop - start)
    for at in range(0, stop - start, _CACHED_SLOTS):
        part = slice(at, at + _CACHED_SLOTS)
        between, strain[part] = _hermite(
            near.take(part), far.take(part), chord.direction, chord.position[part],
            chord.offset[:, part],
        )  # fmt: skip
        near.put(part, between)
    return near, int(strain.argmax())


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
