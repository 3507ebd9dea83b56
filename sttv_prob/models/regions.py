"""How sure the posterior is that a zero region exists, and of where it starts and ends."""

from functools import partial

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats, runs
from sttv_prob.curves.basis import Basis
from sttv_prob.phrases import moment
from sttv_prob.results.record import Record

Region = tuple[float, float]
_COLUMNS = {
    "term": object,
    "probability": float,
    **{f"{end}{part}": float for end in ("start", "end") for part in ("", "_lower", "_upper")},
    "description": object,
}


def _overlap(one: Region, other: Region) -> float:
    return min(one[1], other[1]) - max(one[0], other[0])


def _anchors(record: Record, term: int, gamma: Floats, alpha: Floats) -> list[Region]:
    """The fit's zero regions, and any other stretch that is more likely zero than not."""
    basis = record.model.basis
    found = basis.zero_regions(record.theta.gamma[term], record.model.alpha[term])
    grid = basis.grid(20)
    likely = np.mean(np.abs(basis.curves(gamma, grid)) <= alpha[:, None], axis=0) > 0.5
    stretches = [(grid[start], grid[stop - 1]) for start, stop in runs(likely) if stop > start + 1]
    return sorted(found + [s for s in stretches if all(_overlap(s, other) <= 0 for other in found)])


def _describe(start: Floats, end: Floats, basis: Basis) -> str:
    """Each argument holds a median and its interval."""
    extent = basis.tau - basis.origin
    ends, begins = ("{} ({} to {})".format(*(moment(t, extent) for t in at)) for at in (start, end))
    early, late = start[0] <= basis.origin, end[0] >= basis.tau
    if early and late:
        return "the effect is zero throughout"
    if early or late:
        return f"the effect begins at {begins}" if early else f"the effect ends at {ends}"
    return f"the effect ends at {ends} and resumes at {begins}"


def zero_regions(record: Record, gamma: Floats, alpha: Floats, level: float) -> pd.DataFrame:
    """`Posterior.zero_regions`, from draws of gamma (draws, terms, size) and alpha."""
    basis, rows = record.model.basis, []
    for term in np.flatnonzero(alpha.any(axis=0)).tolist():
        own = gamma[:, term], alpha[:, term]
        anchors = _anchors(record, term, *own)
        by_draw = [basis.zero_regions(*draw) for draw in zip(*own, strict=True) if anchors]
        for anchor in anchors:
            nearest = [max(found, key=partial(_overlap, anchor)) for found in by_draw if found]
            matches = [region for region in nearest if _overlap(region, anchor) > 0]
            start, end = np.quantile(
                matches or [anchor], [0.5, (1 - level) / 2, (1 + level) / 2], axis=0
            ).T
            text = _describe(start, end, basis) if matches else "no draw is zero here"
            rows.append(
                (record.schema.encoding.terms[term], len(matches) / len(gamma), *start, *end, text)
            )
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
