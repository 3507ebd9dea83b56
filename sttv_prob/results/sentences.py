"""An effect in sentences that an author could use: its direction, its size and its timing.

Sizes are read from the smooth curves, and every claim needs the test that `tests` gives for it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sttv_prob.answers.timing import changes_direction
from sttv_prob.phrases import capital, chance, p_clause, percent, sized
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import TermClock, clock_of
from sttv_prob.results.naming import name_of
from sttv_prob.results.record import Record

PROBABLE = 0.9


class Asked(NamedTuple):
    """The options of `Fit.timing`."""

    level: float = 0.95
    margin: float | None = None
    efficacy: float | bool = False  # True for efficacies, and a number to compare them with too


def cox_ratio(record: Record, term: int, level: float) -> tuple[float, float, float]:
    """The ordinary Cox model's hazard ratio, and its bounds."""
    reach = ndtri((1 + level) / 2) * record.cox_se[term]
    logs = record.cox_estimate[term] + np.array([0.0, -reach, reach])
    ratio, lower, upper = tables.as_ratio(logs / record.schema.scale[term])
    return ratio, lower, upper


def stated_bounds(row: Any, clock: TermClock) -> tuple[float, float]:
    """`begins_by` and `lasts_until`, each NaN unless it is worth stating.

    Where they cross, both are true and the pair reads as nonsense. One is then kept only if it
    confines the effect to less than half of the events.
    """
    begins, lasts = row.begins_by, row.lasts_until
    if np.isnan(lasts):
        return np.nan, np.nan
    before, after = clock.share_of_events(begins), 1 - clock.share_of_events(lasts)
    crossed = not begins < lasts
    return (
        np.nan if begins >= clock.scale.end or (crossed and before >= 0.5) else begins,
        np.nan if lasts <= clock.scale.origin or (crossed and after >= 0.5) else lasts,
    )


class _Quoted(NamedTuple):
    """The one or two times at which a sentence gives the size."""

    rows: pd.DataFrame  # of log hazard ratios, in order of time
    sign: int  # of the effect where it is clearest, at its peak
    peak_is_first: bool
    reverses: bool

    @property
    def clear(self) -> pd.Series:
        """Whether each row's interval leaves out no effect."""
        return self.rows["lower"] * self.rows["upper"] > 0


def _sentence(*clauses: str) -> str:
    text = "; ".join(filter(None, clauses))
    return text and capital(text) + "."


class _Writer:
    """The sentences about one term, from its ``row`` of the timing's table."""

    def __init__(self, analysis: Analysis, term: int, row: Any, asked: Asked) -> None:
        self.analysis, self.term, self.row, self.asked = analysis, term, row, asked
        record = analysis.record
        self.name, self.clock = name_of(record.schema, term), clock_of(record, term)
        measure = "efficacy" if asked.efficacy else "hazard ratio"
        self.measure = f"{measure} {self.name.per}".strip()

    def _size(self, ratios: Sequence[float], first: bool = True) -> str:
        ratio, lower, upper = ratios
        estimate, interval = sized(ratio, lower, upper, bool(self.asked.efficacy))
        return f"{estimate} ({f'{100 * self.asked.level:g}% interval ' * first}{interval})"

    def _hazard_is(self, direction: str) -> str:
        return f"the hazard is {direction} {self.name.comparison}"

    def _rejects(self, p_value: float) -> bool:
        return bool(p_value < 1 - self.asked.level)

    def constant(self) -> list[str]:
        effects = tables.constant_effects(self.analysis.record, self.asked.level)
        ratio, lower, upper = (effects[c][self.term] for c in ("hazard_ratio", "lower", "upper"))
        opening = self._hazard_is("higher" if ratio > 1 else "lower")
        if lower <= 1 <= upper:
            opening = f"the data leave open whether {self._hazard_is('higher or lower')}"
        size = f"{opening}: the {self.measure} is {self._size((ratio, lower, upper))}"
        if any(gap.term == self.term for gap in self.analysis.record.gaps):
            size = "too few events inform the effect to give its size"
        assumed = "the effect is constant by assumption, so its timing is not estimated"
        return [_sentence(size), _sentence(assumed, self._negligible())]

    def varying(self) -> list[str]:
        tests = self.analysis.tests().iloc[self.term]
        p_effect, p_change = tests["p_no_effect"], tests["p_constant"]
        if np.isnan(self.row.lasts_until):
            return [*self._not_shown(p_effect), _sentence(self._negligible())]
        changes, level = self._rejects(p_change), self.asked.level
        may_reverse = changes and bool(
            changes_direction(self.analysis.evidence(), level)[self.term]
        )
        quoted = self._quoted(may_reverse)
        return [
            _sentence(self._direction_and_size(quoted, p_effect, p_change)),
            _sentence(*self._timing(quoted, changes), self._negligible()),
            _sentence(self._waning()),
        ]

    def _not_shown(self, p_effect: float) -> list[str]:
        record = self.analysis.record
        cox = record.cox_estimate[self.term]
        p_cox = 2 * ndtr(-abs(cox) / max(record.cox_se[self.term], 1e-300))
        # Only in a fit saved by an earlier release can the test reject here.
        test = "at any one time" if self._rejects(p_effect) else f"({p_clause(p_effect)})"
        if not self._rejects(p_cox):
            return [f"No effect is shown {test}, which does not prove that there is none."]
        return [
            f"No effect is shown {test} when it may take any course over time.",
            "The ordinary Cox model has more power if the effect is constant, and does find that "
            f"{self._hazard_is('higher' if cox > 0 else 'lower')} ({p_clause(p_cox)}).",
        ]

    def _curve(self, count: int) -> pd.DataFrame:
        """The smooth log hazard ratios at round times, without the unsupported if others remain."""
        name = self.analysis.record.schema.encoding.terms[self.term]
        times, level = self.clock.round_times(count), self.asked.level
        rows = tables.effects(self.analysis, times, level, terms=[name], curves="smooth")
        return rows[rows["supported"]] if rows["supported"].any() else rows

    def _quoted(self, may_reverse: bool) -> _Quoted:
        """Where the effect is most surely large, and where it is reversed, has faded or is least.

        The times are those of the tables, unless only others show the effect.
        """
        for count in (7, 25):
            rows = self._curve(count)
            up, down = rows["lower"].max(), -rows["upper"].min()
            if (min if may_reverse else max)(up, down) > 0:
                break
        reverses, sign = may_reverse and min(up, down) > 0, 1 if up >= down else -1
        near, far = (sign * rows[column] for column in ("lower", "upper")[::sign])
        peak, least = near.idxmax(), (far if reverses else far.where(far >= 0, np.inf)).idxmin()
        faded = rows.index[(near <= 0) & (far >= 0) & (far < near[peak])]
        if len(faded) and not reverses:
            least = min(faded, key=lambda row: (row < peak, abs(row - peak)))
        return _Quoted(rows.loc[sorted({peak, least})], sign, peak <= least, reverses)

    def _when(self, quoted: _Quoted) -> str:
        early = self.clock.share_of_events(quoted.rows["time"].iloc[0]) < 1 / 3
        at = (0 if early else 1) if quoted.peak_is_first else 2
        if self.clock.is_lag:
            return ("at first", "for a time", "later on")[at]
        return ("early in", "for part of", "later in")[at] + " follow-up"

    def _direction_and_size(self, quoted: _Quoted, p_effect: float, p_change: float) -> str:
        rows, changes, clear = quoted.rows, self._rejects(p_change), quoted.clear
        test = f" ({p_clause(p_effect)})" * self._rejects(p_effect)
        direction = "higher" if quoted.sign > 0 else "lower"
        opening = self._hazard_is(direction) + test
        cox = cox_ratio(self.analysis.record, self.term, self.asked.level)
        if not changes and (cox[1] > 1 if quoted.sign > 0 else cox[2] < 1):
            return (
                f"{opening}, with no clear change over time ({p_clause(p_change)}): the ordinary "
                f"Cox model's {self.measure} is {self._size(cox)}"
            )
        change = f", and the effect changes over time ({p_clause(p_change)})" * changes
        if quoted.reverses:
            order = ("higher", "lower")[:: int(np.sign(rows["estimate"].iloc[0]))]
            turn = capital(self._hazard_is("first {} and later {}".format(*order)))
            opening = f"there is an effect{test}, and it is estimated to change direction. {turn}"
        elif not clear.any():
            leaning = self._hazard_is(f"estimated to be {direction}")
            opening = (
                f"all times together show an effect{test}, though no one time does{change}. "
                f"{capital(self._when(quoted))}, {leaning}"
            )
        elif changes and clear.all():
            opening += f", but not equally at all times ({p_clause(p_change)})"
        else:
            opening = f"{self._when(quoted)}, {opening}{change}"
        sizes = [
            self._size(tables.as_ratio([row.estimate, row.lower, row.upper]), first=not number)
            + f" at {self.clock.say(row.time)}"
            for number, row in enumerate(rows.itertuples())
        ]
        return f"{opening}: the {self.measure} is {' and '.join(sizes)}{self.clock.after}"

    def _timing(self, quoted: _Quoted, changes: bool) -> tuple[str, str]:
        """What is shown of the effect's range, and what is estimated of its end."""
        row, clock = self.row, self.clock
        begins, lasts = stated_bounds(row, clock)
        bounds = []
        if not (np.isnan(begins) or quoted.reverses):  # it might be taken for the later sign's
            bounds.append(f"to have begun by {clock.say(begins, 1)}")
        if not np.isnan(lasts):
            bounds.append(f"to last at least until {clock.say(lasts, -1)}")
        shown = f"the effect is shown {' and '.join(bounds)}{clock.after}"
        if not bounds:
            shown = "when the effect begins and how long it lasts are not established"
        unknown = "the data cannot say whether it ends"
        if np.isnan(row.end):
            fades = changes and quoted.peak_is_first and not quoted.clear.iloc[-1]
            lasting = row.p_ends < 1 - PROBABLE and not (fades or np.isnan(lasts))
            return shown, "the data give no sign of an end" if lasting else unknown
        end = f"near {clock.say(row.end)} (probability of an end {chance(row.p_ends)})"
        if row.p_ends > PROBABLE and changes:  # an end is a change, which the test must find
            return shown, f"it is estimated to end {end}"
        return shown, f"{unknown}, but if so the estimate is {end}"

    def _negligible(self) -> str:
        margin, start = self.asked.margin, self.row.negligible_from
        if margin is None or np.isnan(start):
            return ""
        since = "throughout"
        if start > self.clock.scale.origin:
            since = f"from {self.clock.say(start, 1)}{self.clock.after} on"
        per = " per unit" * bool(self.name.per)
        return (
            f"{since}, the hazard ratio{per} is shown to lie between {1 / margin:.3g} and "
            f"{margin:.4g}"
        )

    def _waning(self) -> str:
        if isinstance(self.asked.efficacy, bool):
            return ""
        row, clock, bar = self.row, self.clock, percent(self.asked.efficacy)
        if not row.reaches:
            return f"the efficacy is not estimated to reach {bar}"
        interval = f"{100 * self.asked.level:g}% interval"
        if np.isnan(row.falls_below):
            text = f"the efficacy is not estimated to fall below {bar} within the supported times"
            if np.isnan(row.falls_below_lower):
                return text
            early = clock.say(row.falls_below_lower, -1)
            return f"{text}, though its {interval} allows that from {early}"
        early, late = row.falls_below_lower, row.falls_below_upper
        first = "never having reached it" if np.isnan(early) else clock.say(early, -1)
        last = "beyond the supported times" if np.isnan(late) else clock.say(late, 1)
        return (
            f"the efficacy is estimated to fall below {bar} at {clock.say(row.falls_below)}"
            f"{clock.after} ({interval} from {first} to {last})"
        )


def describe(analysis: Analysis, term: int, row: Any, asked: Asked) -> str:
    """A term's `description`, from the numbers in its ``row`` of the timing."""
    writer = _Writer(analysis, term, row, asked)
    varies = analysis.record.model.varying[term]
    return " ".join(filter(None, writer.varying() if varies else writer.constant()))
