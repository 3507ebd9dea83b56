"""Whether the variance is the robust one. Left to itself, the choice is that of R's coxph."""

import numpy as np

from sttv_prob.data.schema import Roles
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError


def _need_for_robust(roles: Roles, study: Study) -> str:
    if roles.cluster is not None:
        return f"rows are clustered by {roles.cluster!r}"
    if np.bincount(study.subject[study.event]).max() > 1:
        return f"subjects in {roles.id!r} have several events"
    return "" if study.counts_subjects else f"{roles.weights!r} holds sampling weights"


def choose_variance(roles: Roles, study: Study) -> tuple[bool, str]:
    """Whether it is robust, and why."""
    need = _need_for_robust(roles, study)
    if roles.robust is not None:
        robust = bool(roles.robust)
        reason = f"robust={robust}" + f", {'and' if robust else 'though'} {need}" * bool(need)
    elif need:
        robust, reason = True, need
    elif roles.weights is not None and np.any(study.weight != 1):
        robust = False
        reason = "whole weights count as repeated rows (for sampling weights, pass robust=True)"
    elif roles.id is None:
        robust, reason = False, "each row is an independent subject"
    else:
        robust, reason = False, "no subject has several events"
    if robust and study.cluster.max() == 0:
        unit = roles.cluster or roles.id
        raise InputError(f"A robust variance needs several clusters, but {unit!r} has one.")
    return robust, reason
