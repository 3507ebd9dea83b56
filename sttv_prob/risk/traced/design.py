"""The times at which a traced likelihood reads each term's curve."""

from typing import Any, NamedTuple

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.data.study import Study
from sttv_prob.risk.rows.sets import RiskSets

_LAG_NODES = 4096


def curves_of(gamma: Any, design: Any) -> Any:
    """theta (..., terms, times), for a design (size, times) or (terms, size, times)."""
    return gamma @ design if design.ndim == 2 else (gamma[..., None, :] @ design)[..., 0, :]


class Lag(NamedTuple):
    """A term on the time since an onset. Its curve is tabulated, and read by interpolation."""

    onset: Any  # (rows,), in the order of the risk sets
    value: Any  # (rows,): the covariate while exposed
    end: Any  # the last tabulated lag
    whole: Any  # whether every lag is a whole number, and the table has each
    last: Any  # the last entry's place

    def nodes(self) -> Floats:
        """The tabulated lags. Unless they are whole numbers, they crowd near the onset."""
        return self.end * np.linspace(0, 1, self.last + 1) ** (1 if self.whole else 2)

    def predictor(self, table: Any, times: Any, rows: Any, xp: Any) -> Any:
        """The term's part of the linear predictor, shape (times, rows)."""
        lag = times[:, None] - self.onset[rows]
        share = xp.clip(lag / self.end, 0.0, 1.0)
        place = self.last * xp.where(self.whole, share, xp.sqrt(share))
        below = xp.minimum(place.astype(int), self.last - 1)
        beta = table[below] + (place - below) * (table[below + 1] - table[below])
        return xp.where(lag > 0, beta * self.value[rows], 0.0)


def exact_design(
    study: Study, sets: RiskSets, basis: Basis
) -> tuple[Floats, Floats, dict[int, Lag]]:
    """The design, the covariates on the study's clock (terms, rows), and the other terms' lags.

    The design is at each slot for a term on the study's clock, and else at its `Lag.nodes`.
    """
    lags, covariates = {}, sets.covariates
    for term in np.flatnonzero(study.clock).tolist():
        onset, end = study.onset[study.clock[term] - 1, sets.rows], basis.of(term).tau
        times = np.append(sets.time, onset[np.isfinite(onset)])
        whole = bool(np.all(times % 1 == 0) and end < _LAG_NODES)
        end = np.ceil(end) if whole else end
        lags[term] = Lag(onset, covariates[term], end, whole, int(end) if whole else _LAG_NODES)
    if not lags:
        return basis(sets.time).T, covariates, lags
    at = [lags[term].nodes() if term in lags else sets.time for term in range(sets.terms)]
    design = np.zeros((sets.terms, basis.size, max(sets.slots, *map(len, at))))
    for term, times in enumerate(at):
        design[term, :, : len(times)] = basis.of(term)(times).T
    return design, covariates * np.equal(study.clock, 0)[:, None], lags
