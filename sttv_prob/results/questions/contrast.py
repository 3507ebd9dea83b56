"""The hazard ratio of one person against another."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers import contrasts
from sttv_prob.answers.contrasts import Contrast, Part
from sttv_prob.answers.sources import Draws
from sttv_prob.arrays import Bools, Floats, time_slack
from sttv_prob.data import onsets
from sttv_prob.data.offences import refuse
from sttv_prob.data.reading import Schema, read_terms
from sttv_prob.data.table import column_names, select
from sttv_prob.errors import InputError, check_level, unknown_name
from sttv_prob.frequentist.inference.support import (
    CANNOT_FOLLOW,
    IMPRECISE,
    LEVEL_ABSENT,
    WIDEST_SE,
)
from sttv_prob.parallel import one_thread
from sttv_prob.results import tables
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.questions.causes import Cause, columns_of, onsets_of
from sttv_prob.results.questions.risk_tables import described, with_causes

_LARGEST_LOG = 700.0
_BY_CODING = IMPRECISE, LEVEL_ABSENT  # reasons for a term's gap that depend on its coding


class Pair(NamedTuple):
    """Two people who are compared."""

    contrast: Contrast
    covariates: Floats  # (terms, 2), in SDs; NaN where the columns given do not say
    end: float  # of the times at which every part is estimated
    title: str


def _read_person(person: Any, name: str, used: list[str], timed: set[str]) -> dict[str, Any]:
    if isinstance(person, pd.Series):
        person = person.to_dict()
    if isinstance(person, Mapping):
        person = {key: [value] if np.ndim(value) == 0 else value for key, value in person.items()}
    try:
        known = column_names(person)
    except InputError:
        raise InputError(
            f'`{name}` must be a dict such as {{"{used[0]}": ...}} or a frame with one row, not '
            f"{type(person).__name__}."
        ) from None
    given, others = [key for key in used if key in known], [key for key in known if key not in used]
    # A whole row of the data may hold anything. Elsewhere a strange name may be a slip.
    if others and (not given or (isinstance(person, Mapping) and len(given) < len(used))):
        raise unknown_name("column of the model called", others[0], used)
    if not given:
        raise InputError(f"`{name}` is empty. Give it a value for one or more of {used}.")
    frame = select(person, given)
    if len(frame) != 1:
        raise InputError(f"`{name}` must describe one person, but has {len(frame)} rows.")
    for key in (key for key in given if key not in timed):
        refuse(frame[key], frame[key].isna(), "a missing value", f"Fill it in `{name}`.")
    return {key: frame[key].iloc[0] for key in given}


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return "never" if value == np.inf else f"{value:g}"
    return str(value)


def _read_onsets(schema: Schema, one: dict[str, Any], other: dict[str, Any]) -> None:
    """Turn the onsets of two people into numbers."""
    for name in (name for name in schema.encoding.onset_columns if name in one):
        for person in (one, other):
            column = pd.Series([person[name]], name=name)
            person[name] = float(onsets.read(column, schema.roles.time, schema.in_days, False)[0])
        if {one[name], other[name]} == {0.0, 1.0}:
            raise InputError(
                f"{name!r} is the time of an onset, not an indicator, so 1 against 0 would compare "
                f"two exposed people. For exposed against never, give {{{name!r}: 0}} and "
                f"{{{name!r}: None}}."
            )


def _parts(
    schema: Schema, covariates: Floats, people: list[dict[str, Any]], chosen: list[int]
) -> tuple[list[Part], int | None]:
    """Each term's weight from each onset. Times count from the first onset that has any."""
    weights: dict[tuple[int, float], float] = {}
    for term in chosen:
        name = schema.encoding.onsets[term] if schema.encoding.clock[term] else None
        for person, value in zip(people, covariates[term] * [1, -1], strict=True):
            if np.isfinite(onset := 0.0 if name is None else person[name]):
                weights[term, onset] = weights.get((term, onset), 0.0) + value
    starts = [(onset, term) for (term, onset), weight in weights.items() if weight]
    zero, clock = min((own for own in starts if schema.encoding.clock[own[1]]), default=(0.0, None))
    return [Part(term, weights[term, onset], onset - zero) for onset, term in starts], clock


def read_pair(cause: Cause, a: Any, b: Any, causes: Sequence[Cause]) -> Pair:
    """What sets ``a`` apart from ``b``. Terms that read only what they share cancel."""
    schema, basis = cause.record.schema, cause.record.model.basis
    encoding, used, timed = schema.encoding, columns_of(causes), onsets_of(causes)
    one, other = _read_person(a, "a", used, timed), _read_person(b, "b", used, timed)
    for name in (name for name in used if (name in one) != (name in other)):
        raise InputError(
            f"Column {name!r} is given for only one of `a` and `b`. Give it for both; or, if they "
            "share it and it cancels, for neither."
        )
    _read_onsets(schema, one, other)
    own = columns_of([cause])
    changed = [name for name in one if name in own and one[name] != other[name]]
    for name in (name for name in changed if name in schema.roles.strata):
        raise InputError(
            f"`a` and `b` differ in {name!r}, whose strata have their own baseline hazards and so "
            f"no hazard ratio. Compare them with `marginal({name!r}, times)` or `survival`."
        )
    reads = [
        [*columns, *encoding.onset_columns[clock - 1 : clock]] if clock else columns
        for columns, clock in zip(encoding.reads, encoding.clock, strict=True)
    ]
    chosen = [term for term, columns in enumerate(reads) if set(columns) & set(changed)]
    needed = {name: encoding.terms[term] for term in chosen for name in reads[term]}
    for name in (name for name in needed if name not in one):
        raise InputError(
            f"The hazard ratio depends on {name!r}, through the term {needed[name]!r}. Give it a "
            "value in both `a` and `b`."
        )
    covariates = np.full((len(reads), 2), np.nan)
    if known := [term for term, columns in enumerate(reads) if set(columns) <= set(needed)]:
        both = pd.DataFrame({name: [one[name], other[name]] for name in needed}, ["a", "b"])
        covariates[known] = read_terms(both, schema, known)
    parts, clock = _parts(schema, covariates, [one, other], chosen)
    ends = [schema.tau + part.delay for part in parts if not basis.on_lag(part.term)]
    title = ", ".join(
        f"{name}: {_shown(one[name])} against {_shown(other[name])}" for name in changed
    )
    held = ", ".join(f"{name} = {_shown(one[name])}" for name in needed if name not in changed)
    title = f"{title} ({held})" if held else title
    return Pair(Contrast(basis, parts, clock), covariates, min(ends, default=np.inf), title)


def _supported(cause: Cause, pair: Pair, times: Floats) -> Bools:
    """A term that stands alone keeps its own support.

    That of a level or of an interaction depends on the reference and on where the zeros lie. So on
    the smooth curves such terms are judged together, by the standard error of their sum.
    """
    record, contrast, smooth = cause.record, pair.contrast, cause.curves == "smooth"
    encoding, gaps = record.schema.encoding, cause.analysis.smooth_gaps() if smooth else record.gaps
    readers = Counter(name for columns in encoding.reads for name in columns)
    flags, joint = np.ones(len(times), dtype=bool), []
    for part in contrast.parts:
        shares = any(readers[name] > 1 for name in encoding.reads[part.term])
        clock = encoding.clock[part.term]
        if together := smooth and (shares or (clock > 0 and encoding.clock.count(clock) > 1)):
            joint.append(part)
        ignored = (CANNOT_FOLLOW,) * smooth + _BY_CODING * together
        own = [gap for gap in gaps if gap.reason not in ignored]
        flags &= tables.supported(record, times - part.delay, own)[part.term] | (
            part.weights(times) == 0
        )
    if joint:
        spline, summed = cause.analysis.smooth_curves(), contrast._replace(parts=joint)
        flags &= contrasts.from_spline(spline, summed, times, 0.95, False)[1] <= WIDEST_SE
    delays = [part.delay for part in contrast.parts if not encoding.clock[part.term]]
    for spells in cause.follow_up.levels if delays and cause.follow_up else ():
        values = pair.covariates[spells.terms]
        if not np.isnan(values).any() and np.ptp(values, axis=1).any():
            flags &= spells.of_people(spells.observes(times - delays[0]), pair.covariates).all(
                axis=0
            )
    return flags


def _read_times(cause: Cause, pair: Pair, times: ArrayLike | None) -> Floats:
    clock = pair.contrast.clock
    if times is None:
        grid = clock_of(cause.record, clock).scale.grid(101)
        return grid[(grid <= pair.end) | (clock is None)]
    checked = tables.checked_times(
        cause.record, times, [part.term for part in pair.contrast.parts] or [0]
    )
    if checked.max() > pair.end + time_slack(checked.max(), checked.max()) and clock is not None:
        raise InputError(
            f"`times` are lags from the first onset, and one of {checked.max():g} would end past "
            f"tau. Ask for lags up to {pair.end:g}, or give an earlier onset."
        )
    return checked


def log_contrast(
    cause: Cause, pair: Pair, times: ArrayLike | None, level: float, simultaneous: bool
) -> pd.DataFrame:
    """`time`, the log hazard ratio's `estimate`, `lower` and `upper`, `supported`, and `se`."""
    record, contrast = cause.record, pair.contrast
    at, alpha = _read_times(cause, pair, times), record.model.alpha
    asked = contrast, at, check_level(level), simultaneous
    with one_thread():
        if cause.draws is not None:
            estimate, se, lower, upper = contrasts.from_draws(cause.draws, *asked)
        elif cause.curves == "smooth":
            analysis = cause.analysis
            estimate, se, lower, upper = contrasts.from_spline(
                analysis.pointwise_curves(), contrast, at, level, False
            )
            if simultaneous:
                lower, upper = contrasts.from_spline(analysis.smooth_curves(), *asked)[2:]
        elif not any(alpha[part.term] for part in contrast.parts):  # the draws would be normal
            estimate, se, lower, upper = contrasts.from_spline(record.theta, *asked)
        else:
            fitted = Draws(record.model.basis, record.theta.gamma[None], alpha[None])
            (estimate,), draws = contrast.of_draws(fitted, at), Draws.around(record.theta, alpha)
            _, se, lower, upper = contrasts.from_draws(draws, *asked)
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    columns = {"time": at, "estimate": estimate, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"supported": _supported(cause, pair, at), "se": se})


def hazard_ratios(
    causes: Sequence[Cause], a: Any, b: Any, times: ArrayLike | None, level: float,
    simultaneous: bool,
) -> pd.DataFrame:  # fmt: skip
    """The table of `Questions.contrast`."""
    pairs = [read_pair(cause, a, b, causes) for cause in causes]
    if times is None:  # the causes share those of the one that ends first
        times = min(map(_read_times, causes, pairs, [None] * len(pairs)), key=np.max)
    parts = [
        log_contrast(*one, times, level, simultaneous) for one in zip(causes, pairs, strict=True)
    ]
    table, logs = pd.concat(parts, ignore_index=True), ["estimate", "lower", "upper"]
    table[logs] = np.exp(table[logs].clip(-_LARGEST_LOG, _LARGEST_LOG))
    table = table.rename(columns={"estimate": "hazard_ratio"})
    table = described(table, causes, level=level, simultaneous=bool(simultaneous))
    return with_causes(table, causes) if len(causes) > 1 else table
