"""What is wrong with a fit, in words that say what to do."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.errors import ConvergenceWarning, SeparationWarning, SttvWarning, SupportWarning
from sttv_prob.frequentist.inference.blocks import Blocks
from sttv_prob.frequentist.inference.support import CANNOT_FOLLOW, Gap
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.frequentist.solver.stalls import STALLED_BELOW, zero_region_p_values
from sttv_prob.phrases import moment
from sttv_prob.risk.protocol import Objective

Trouble = tuple[str, type[SttvWarning]]
_CLUSTERS_PER_COEFFICIENT = 3
_LARGEST_EFFECT = 10.0
_FARTHEST_ZERO = 3.0  # in SDs
_MERGE = "Merge rare levels, or drop the term."
_LATER = "Report later times, or take a longer first period from `periods`."
_FINER = (
    'Use method="adaptive", which chooses its time scale, or give `knots` that are closer there. '
    "The tests, timing, contrasts and periods do not rest on this spline."
)
# Below this, Cox estimates fail in the simulations of Vittinghoff and McCulloch (2007).
_EVENTS_PER_COEFFICIENT = 5


def _only_at_first(gap: Gap, basis: Basis) -> bool:
    return gap.start <= basis.origin and gap.end < basis.tau


def _gap_message(terms: Sequence[str], gaps: Sequence[Gap], remedy: str, extent: float) -> str:
    named = defaultdict(list)
    for gap in gaps:
        start, end = (moment(time, extent, 4) for time in (gap.start, gap.end))
        named[f"from {start} to {end} ({gap.reason})"].append(repr(terms[gap.term]))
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
    estimator_remedy: str,
    smoothed: bool,
    inflation: Floats | None,
    blocks: Blocks,
) -> Iterator[Trouble]:
    """Each warning that the fit deserves. ``inflation`` is given if the variance is robust."""
    for term in np.flatnonzero(cox.separating).tolist():
        yield (
            f"Term {terms[term]!r} separates the events: the likelihood keeps rising with its "
            "coefficient, which may be infinite. Its estimate and interval are not reliable. "
            "Remove it, merge its levels, or use it in `strata`.",
            SeparationWarning,
        )
    shrunk = objective.model.precision.any(axis=(1, 2)) & ~cox.separating
    coded = (objective.model.alpha > 0) | (smoothed & objective.model.varying)
    distance = blocks.extrapolation() * coded if coded.any() else np.zeros(len(terms))
    for term in np.flatnonzero(distance > _FARTHEST_ZERO).tolist():
        higher = blocks.marginal_to[term]
        shrunk &= ~blocks.within[:, higher].any(axis=1)
        yield (
            f"Term {terms[term]!r} is the effect where the other variable in "
            f"{terms[higher.argmax()]!r} is zero or at its reference level, which is "
            f"{distance[term]:,.0f} SDs from the centre of the data. The threshold acts there, so "
            "the fitted curves and their zeros depend on that coding. Centre the variable, as in "
            "I(year - 2010), or make a common level the reference. Contrasts and risks on the "
            "smooth curves do not depend on it.",
            SupportWarning,
        )
    if (held := blocks.held_margins()).any():
        lower, higher = (
            ", ".join(repr(terms[term]) for term in np.flatnonzero(held.any(axis=axis)).tolist())
            for axis in (1, 0)
        )
        yield (
            f"The interaction {higher} varies over time, but its main effect {lower} is held "
            "constant. Any change in that effect then passes for an interaction, and the answers "
            "depend on the other variable's zero or reference level. Take the main effect out of "
            "`constant`, or put the interaction in too.",
            SupportWarning,
        )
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
        p_values = zero_region_p_values(objective, optimum.point, inflation)
        for term in np.flatnonzero(p_values < STALLED_BELOW).tolist():
            yield (
                f"The fit {'is' if smoothed else 'stalled at'} zero for {terms[term]!r}, but the "
                f"data show an effect inside its zero region (score test, p = {p_values[term]:.1g})"
                ", so its zeros and intervals there are not reliable. Use a smaller `alpha`"
                + (" or more `spans`." if smoothed else ", more `spans`, or `starts`."),
                ConvergenceWarning,
            )
    if cv is not None and np.isinf(cv["loss"]).all():
        yield (
            f"Cross-validation could score no candidate ({cv['reason'].iloc[0]}), so the fewest "
            'spans are used. Try knots="quantile", a smaller `tau`, or method="adaptive".',
            SupportWarning,
        )
    likelihood, model = objective.likelihood, objective.model
    remedies = defaultdict(list)
    for gap in gaps:
        advice = estimator_remedy if model.varying[gap.term] else _MERGE
        remedies[_FINER if gap.reason == CANNOT_FOLLOW else advice].append(gap)
    for advice, own in remedies.items():
        early = advice != _FINER and all(
            _only_at_first(gap, model.basis_of(gap.term)) for gap in own
        )
        message = _gap_message(terms, own, _LATER if early else advice, np.ptp(model.basis.breaks))
        yield message, SupportWarning
    events = likelihood.events / likelihood.dispersion
    # A roughness penalty shrinks a term's coefficients to as few as the events can carry.
    coefficients = len(terms) if smoothed else model.parameter.max() + 1
    if events < _EVENTS_PER_COEFFICIENT * coefficients:
        yield (
            f"There are only {events:.0f} events for the {coefficients} coefficient(s) of "
            f"{', '.join(map(repr, terms[:5]))}{', ...' * (len(terms) > 5)}, so the estimates "
            "may be biased and the intervals wrong. Use fewer terms or `spans`, or put terms in "
            "`constant`.",
            SupportWarning,
        )
    clusters = likelihood.clusters
    if inflation is not None and clusters < max(20, _CLUSTERS_PER_COEFFICIENT * model.basis.size):
        yield (
            f"The robust variance rests on only {clusters} clusters, so the intervals may be too "
            "narrow. Use fewer `spans`, or treat so few groups as `strata`.",
            SupportWarning,
        )
