"""The hazard ratio of one person against another."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers import contrasts
from sttv_prob.answers.sources import Draws
from sttv_prob.arrays import Floats
from sttv_prob.data.offences import refuse
from sttv_prob.data.reading import Schema, read_terms
from sttv_prob.data.table import column_names, select
from sttv_prob.errors import InputError, check_level, pandas_turn, unknown_name
from sttv_prob.parallel import one_thread
from sttv_prob.results import tables
from sttv_prob.results.questions.causes import Cause, columns_of, resting_on, with_causes

_LARGEST_LOG = 700.0


class Pair(NamedTuple):
    """Two people who are compared."""

    difference: Floats  # (terms,), in SDs
    title: str


def _read_person(person: Any, name: str, used: list[str]) -> dict[str, Any]:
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
    for key in given:
        refuse(frame[key], frame[key].isna(), "a missing value", f"Fill it in `{name}`.")
    return {key: frame[key].iloc[0] for key in given}


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


@pandas_turn()
def read_pair(schema: Schema, a: Any, b: Any, causes: Sequence[Cause]) -> Pair:
    """What sets ``a`` apart from ``b``. Terms that read only what they share cancel."""
    encoding = schema.encoding
    used = columns_of(causes)
    one, other = _read_person(a, "a", used), _read_person(b, "b", used)
    for name in (name for name in used if (name in one) != (name in other)):
        raise InputError(
            f"Column {name!r} is given for only one of `a` and `b`. Give it for both; or, if they "
            "share it and it cancels, for neither."
        )
    changed = [name for name in one if one[name] != other[name]]
    for name in (name for name in changed if name in schema.roles.strata):
        raise InputError(
            f"`a` and `b` differ in {name!r}, whose strata have their own baseline hazards and so "
            f"no hazard ratio. Compare them with `marginal({name!r}, times)` or `survival`."
        )
    chosen = [at for at, reads in enumerate(encoding.reads) if set(reads) & set(changed)]
    needed = {name: encoding.terms[at] for at in chosen for name in encoding.reads[at]}
    for name in (name for name in needed if name not in one):
        raise InputError(
            f"The hazard ratio depends on {name!r}, through the term {needed[name]!r}. Give it a "
            "value in both `a` and `b`."
        )
    difference = np.zeros(len(encoding.terms))
    if chosen:
        both = pd.DataFrame({name: [one[name], other[name]] for name in needed}, ["a", "b"])
        difference[chosen] = read_terms(both, schema, chosen) @ [1.0, -1.0]
    title = ", ".join(
        f"{name}: {_shown(one[name])} against {_shown(other[name])}" for name in changed
    )
    held = ", ".join(f"{name} = {_shown(one[name])}" for name in needed if name not in changed)
    return Pair(difference, f"{title} ({held})" if held else title)


def log_contrast(
    cause: Cause, pair: Pair, times: ArrayLike | None, level: float, simultaneous: bool
) -> pd.DataFrame:
    """`time`, the log hazard ratio's `estimate`, `lower` and `upper`, and `supported`."""
    record, difference = cause.record, pair.difference
    at, level = record.model.basis.checked_times(times), check_level(level)
    asked = difference, at, level, simultaneous
    with one_thread():
        if cause.draws is not None:
            estimate, lower, upper = contrasts.from_draws(cause.draws, *asked)
        elif cause.curves == "smooth":
            analysis = cause.analysis
            spline = analysis.smooth_curves() if simultaneous else analysis.pointwise_curves()
            estimate, lower, upper = contrasts.from_spline(spline, *asked)
        elif not record.model.alpha[difference != 0].any():  # then the draws would be normal
            estimate, lower, upper = contrasts.from_spline(record.theta, *asked)
        else:
            estimate = difference @ record.model.effects(record.theta.gamma, at)
            draws = Draws.around(record.theta, record.model.alpha)
            _, lower, upper = contrasts.from_draws(draws, *asked)
            lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    supported = tables.supported(record, at)[difference != 0].all(axis=0)
    return pd.DataFrame(
        {"time": at, "estimate": estimate, "lower": lower, "upper": upper, "supported": supported}
    )


def hazard_ratios(
    causes: Sequence[Cause], a: Any, b: Any, times: ArrayLike | None, level: float,
    simultaneous: bool,
) -> pd.DataFrame:  # fmt: skip
    """The table of `Questions.contrast`."""
    pairs = [read_pair(cause.record.schema, a, b, causes) for cause in causes]
    parts = [
        log_contrast(*one, times, level, simultaneous) for one in zip(causes, pairs, strict=True)
    ]
    logs = ["estimate", "lower", "upper"]
    with pandas_turn():
        table = pd.concat(parts, ignore_index=True)
        table[logs] = np.exp(table[logs].clip(-_LARGEST_LOG, _LARGEST_LOG))
        table = resting_on(table.rename(columns={"estimate": "hazard_ratio"}), causes[0].curves)
    return with_causes(table, causes) if len(causes) > 1 else table
