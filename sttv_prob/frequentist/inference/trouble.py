"""What is wrong with a fit, in words that say what to do."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sttv_prob.errors import ConvergenceWarning, SeparationWarning, SttvWarning, SupportWarning
from sttv_prob.frequentist.inference.support import Gap
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.frequentist.solver.objective import Objective
from sttv_prob.frequentist.solver.stalls import STALLED_BELOW, zero_region_p_values

Trouble = tuple[str, type[SttvWarning]]
_CLUSTERS_PER_COEFFICIENT = 3
_LARGEST_EFFECT = 10.0


def _gap_message(terms: Sequence[str], gaps: Sequence[Gap], remedy: str) -> str:
    named = defaultdict(list)
    for gap in gaps:
        named[f"from {gap.start:.4g} to {gap.end:.4g} ({gap.reason})"].append(repr(terms[gap.term]))
    where = "; ".join(f"{', '.join(names)} {span}" for span, names in named.items())
    return (
        f"The estimate has no support for {where}. Do not report it or its interval there. {remedy}"
    )


def find_trouble(
    objective: Objective,
    optimum: Optimum,
    cox: CoxFit,
    terms: Sequence[str],
    gaps: Sequence[Gap],
    cv: pd.DataFrame | None,
    remedy: str,
    robust: bool,
) -> Iterator[Trouble]:
    """Each warning that the fit deserves."""
    for term in np.flatnonzero(cox.separating).tolist():
        yield (
            f"Term {terms[term]!r} separates the events: the likelihood keeps rising with its "
            "coefficient, which may be infinite. Its estimate and interval are not reliable. "
            "Remove it, merge its levels, or use it in `strata`.",
            SeparationWarning,
        )
    shrunk = objective.model.precision.any(axis=(1, 2)) & ~cox.separating
    for term in np.flatnonzero(shrunk & (np.abs(cox.coefficients) > _LARGEST_EFFECT)).tolist():
        yield (
            f"Term {terms[term]!r} has a Cox effect of {cox.coefficients[term]:.3g} per SD, "
            "so a few extreme values or a nearly collinear term governs its SD. The penalty acts "
            "per SD, and may shrink the estimate badly. Check for outliers, or transform the term.",
            SupportWarning,
        )
    if not optimum.converged:
        yield (
            f"The optimiser did not converge in {optimum.passes} passes, so the estimates and "
            'intervals are not reliable. Try fewer `spans`, a smaller `tau`, or method="adaptive".',
            ConvergenceWarning,
        )
    if objective.model.thresholded:
        p_values = zero_region_p_values(objective, optimum.point)
        for term in np.flatnonzero(p_values < STALLED_BELOW).tolist():
            yield (
                f"The fit stalled at zero for {terms[term]!r}: the data show an effect inside its "
                f"zero region (score test, p = {p_values[term]:.1g}), so its zeros and intervals "
                "there are not reliable. Use a smaller `alpha`, more `spans`, or `starts`.",
                ConvergenceWarning,
            )
    if cv is not None and np.isinf(cv["loss"]).all():
        yield (
            f"Cross-validation could score no candidate ({cv['reason'].iloc[0]}), so the fewest "
            'spans are used. Try knots="quantile", a smaller `tau`, or method="adaptive".',
            SupportWarning,
        )
    if gaps:
        yield _gap_message(terms, gaps, remedy), SupportWarning
    clusters, model = objective.likelihood.study.cluster.max() + 1, objective.model
    if robust and clusters < max(20, _CLUSTERS_PER_COEFFICIENT * model.basis.size):
        yield (
            f"The robust variance rests on only {clusters} clusters, so the intervals may be too "
            "narrow. Use fewer `spans`, or treat so few groups as `strata`.",
            SupportWarning,
        )
