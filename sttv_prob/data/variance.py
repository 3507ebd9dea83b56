"""Whether the variance is the robust one. Left to itself, the choice is that of R's coxph."""

from typing import NamedTuple

import numpy as np

from sttv_prob.data.schema import Roles
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError
from sttv_prob.parts import Parts, as_parts


class _Units(NamedTuple):
    """Counts, which add over the parts of a study."""

    clusters: int
    recurring: int  # subjects with several events
    weighted: int  # rows whose weight is not one
    sampled: int  # parts with sampling weights


def _units(study: Study) -> _Units:
    recurring, weighted = np.bincount(study.subject[study.event]) > 1, study.weight != 1
    return _Units(
        *map(
            int,
            (study.cluster.max() + 1, recurring.sum(), weighted.sum(), not study.counts_subjects),
        )
    )


def _need_for_robust(roles: Roles, units: _Units) -> str:
    if roles.cluster is not None:
        return f"rows are clustered by {roles.cluster!r}"
    if units.recurring:
        return f"subjects in {roles.id!r} have several events"
    return f"{roles.weights!r} holds sampling weights" if units.sampled else ""


def choose_variance(roles: Roles, study: Study | Parts) -> tuple[bool, str]:
    """Whether it is robust, and why."""
    units = as_parts(study).sum(_units)
    need = _need_for_robust(roles, units)
    if roles.robust is not None:
        robust = bool(roles.robust)
        reason = f"robust={robust}" + f", {'and' if robust else 'though'} {need}" * bool(need)
    elif need:
        robust, reason = True, need
    elif roles.weights is not None and units.weighted:
        robust = False
        reason = "whole weights count as repeated rows (for sampling weights, pass robust=True)"
    elif roles.id is None:
        robust, reason = False, "each row is an independent subject"
    else:
        robust, reason = False, "no subject has several events"
    if robust and units.clusters == 1:
        unit = roles.cluster or roles.id
        raise InputError(f"A robust variance needs several clusters, but {unit!r} has one.")
    return robust, reason
