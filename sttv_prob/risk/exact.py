"""Exact risk-set sums, a tile of slots at a time, so that memory stays linear."""

import numpy as np

from sttv_prob.arrays import Floats, Ints
from sttv_prob.risk.sets import Moments, RiskSets, cached_parts

# exp() of anything this size is far from both overflow and underflow.
SAFE_EXPONENT = 250.0


def may_overflow(sets: RiskSets, beta: Floats) -> bool:
    """Whether exp(Z·beta) needs a shift for any column of ``beta``."""
    return bool((sets.reach @ np.abs(beta)).max() > SAFE_EXPONENT)


def _relative_risks(
    sets: RiskSets, beta: Floats, slots: Ints, rows: slice | Ints
) -> tuple[Floats, Floats]:
    """exp(Z·beta - shift) as (slots, rows), zero where not at risk, and the shift of each slot."""
    risk = beta.T @ sets.covariates[:, rows]
    last, column = sets.last[rows], slots[:, None]
    leavers = np.searchsorted(last, slots[-1])
    masks = [(risk[:, :leavers], last[:leavers] < column)]
    if sets.delayed or sets.stratum[slots[0]] != sets.stratum[slots[-1]]:
        masks.append((risk, sets.first[rows] > column))
    shift = np.zeros(len(slots))
    if may_overflow(sets, beta):
        for part, absent in masks:
            np.copyto(part, -np.inf, where=absent)
        shift = risk.max(axis=1)
        risk -= shift[:, None]
        np.maximum(risk, -SAFE_EXPONENT, out=risk)  # underflow is slow, and adds nothing
    np.exp(risk, out=risk)
    for part, absent in masks:
        np.copyto(part, 0.0, where=absent)
    return risk, shift


def _sums(sets: RiskSets, beta: Floats, slots: Ints) -> tuple[Floats, Floats]:
    rows = sets.rows_in(slots[0], slots[-1] + 1)
    sums = np.zeros((len(sets.powers), len(slots)))
    # A shift must be the same for all the rows, so they are then taken at once.
    for part in [rows] if may_overflow(sets, beta) else cached_parts(rows):
        risk, shift = _relative_risks(sets, beta, slots, part)
        sums += sets.powers[:, part] @ risk.T
    return sums, shift


def moments_at(sets: RiskSets, beta: Floats, slots: Ints) -> Moments:
    """Moments of a few sorted slots, for their effects ``beta`` (terms, slots)."""
    return Moments.from_sums(*_sums(sets, beta, slots), sets.terms)


def moments(sets: RiskSets, beta: Floats, start: int, stop: int) -> Moments:
    """Moments of the slots start:stop, for effects ``beta`` (terms, all slots)."""
    parts = [_sums(sets, beta[:, a:b], np.arange(a, b)) for a, b in sets.tiles(start, stop)]
    sums, shift = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Moments.from_sums(sums, shift, sets.terms)


def add_exposure(
    total: Floats,
    sets: RiskSets,
    beta: Floats,
    log_total: Floats,
    values: Floats,
    start: int,
    stop: int,
) -> None:
    """Add to each row of ``total`` its relative risk × ``values`` over its slots in start:stop."""
    for a, b in sets.tiles(start, stop):
        rows = sets.rows_in(a, b)
        risk, shift = _relative_risks(sets, beta[:, a:b], np.arange(a, b), rows)
        total[rows] += risk.T @ (values[a:b] * np.exp(shift - log_total[a:b])[:, None])
