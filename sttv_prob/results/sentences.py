"""An effect in sentences that an author could use: its direction, its size and its timing.

Sizes are read from the smooth curves, and every claim needs the test that `tests` gives for it.
"""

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

    def _size(self, ratio: float, lower: float, upper: float, first: bool = True) -> str:
        estimate, interval = sized(ratio, lower, upper, bool(self.asked.efficacy))
        return f"{estimate} ({f'{100 * self.asked.level:g}% interval ' * first}{interval})"

    def _hazard_is(self, direction: str) -> str:
        return f"the hazard is {direction} {self.name.comparison}"

    def _rejects(self, p_value: float) -> bool:
        return bool(p_value < 1 - self.asked.level)

    def constant(self) -> list[str]:
        effects = tables.constant_effects(self.analysis.record, self.asked.level)
        ratio, lower, upper = (effects[c][self.term] for c in ("hazard_ratio", "lower", "upper"))
        direction = "higher" if ratio > 1 else "lower"
        direction = direction if lower > 1 or upper < 1 else f"estimated to be {direction}"
        size = (
            f"{self._hazard_is(direction)}: the {self.measure} is {self._size(ratio, lower, upper)}"
        )
        if any(gap.term == self.term for gap in self.analysis.record.gaps):
            size = "too few events inform the effect to give its size"
        assumed = "the effect is constant by assumption, so its timing is not estimated"
        return [_sentence(size), _sentence(assumed, self._negligible())]

    def varying(self) -> list[str]:
        tests = self.analysis.tests().iloc[self.term]
        p_effect, p_change = tests["p_no_effect"], tests["p_constant"]
        if np.isnan(self.row.lasts_until):
            return [*self._not_shown(p_effect), _sentence(self._negligible())]
        changes = self._rejects(p_change)
        return [
            _sentence(self._direction_and_size(p_effect, p_change)),
            _sentence(self._shown(), self._end(changes), self._negligible()),
            _sentence(self._waning()),
        ]

    def _not_shown(self, p_effect: float) -> list[str]:
        record = self.analysis.record
        # Only in a fit saved by an earlier release can the test reject here.
        test = "at any one time" if self._rejects(p_effect) else f"({p_clause(p_effect)})"
        p_cox = 2 * ndtr(-abs(record.cox_estimate[self.term]) / record.cox_se[self.term])
        clauses = [f"no effect is shown {test}, which does not prove that there is none"]
        if self._rejects(p_cox):
            clauses.append(
                "that test allows any course over time, and so differs from the ordinary Cox "
                f"model's ({p_clause(p_cox)}), which assumes a constant effect"
            )
        return [_sentence(clause) for clause in clauses]

    def _curve(self, count: int) -> pd.DataFrame:
        """The smooth log hazard ratios at round times, without the unsupported if others remain."""
        name = self.analysis.record.schema.encoding.terms[self.term]
        times, level = self.clock.round_times(count), self.asked.level
        rows = tables.effects(self.analysis, times, level, terms=[name], curves="smooth")
        return rows[rows["supported"]] if rows["supported"].any() else rows

    def _quoted(self, may_reverse: bool) -> tuple[pd.DataFrame, float, bool]:
        """The rows to quote, the sign of the effect that is clearest, and whether it reverses.

        They are where the effect is most surely large and most surely small, or else reversed. The
        times are those of the tables, unless only others show it.
        """
        for count in (7, 25):
            rows = self._curve(count)
            up, down = rows["lower"].max(), -rows["upper"].min()
            if (min if may_reverse else max)(up, down) > 0:
                break
        reverses, sign = may_reverse and min(up, down) > 0, 1.0 if up >= down else -1.0
        near, far = (sign * rows[c] for c in ("lower", "upper")[:: int(sign)])
        smallest = (far if reverses else far.where(far >= 0, np.inf)).idxmin()
        return rows.loc[sorted({near.idxmax(), smallest})], sign, reverses

    def _when(self, time: float) -> str:
        third = min(int(3 * self.clock.share_of_events(time)), 2)
        if self.clock.is_lag:
            return ("at first", "for a time", "later on")[third]
        return ("early in", "for part of", "late in")[third] + " follow-up"

    def _direction_and_size(self, p_effect: float, p_change: float) -> str:
        analysis, level, changes = self.analysis, self.asked.level, self._rejects(p_change)
        may_reverse = changes and bool(changes_direction(analysis.evidence(), level)[self.term])
        rows, sign, reverses = self._quoted(may_reverse)
        test = f" ({p_clause(p_effect)})" * self._rejects(p_effect)
        opening = self._hazard_is("higher" if sign > 0 else "lower") + test
        cox = cox_ratio(analysis.record, self.term, level)
        if not changes and (cox[1] > 1 if sign > 0 else cox[2] < 1):
            return (
                f"{opening}, with no clear change over time ({p_clause(p_change)}): the ordinary "
                f"Cox model's {self.measure} is {self._size(*cox)}"
            )
        if reverses:
            order = ("higher", "lower")[:: int(np.sign(rows["estimate"].iloc[0]))]
            turn = capital(self._hazard_is("first {} and later {}".format(*order)))
            opening = f"there is an effect{test}, and it is estimated to change direction. {turn}"
        elif changes and (rows["lower"] * rows["upper"] > 0).all():
            opening += f", but not equally at all times ({p_clause(p_change)})"
        else:
            opening = f"{self._when(rows['time'][(sign * rows['estimate']).idxmax()])}, {opening}"
            opening += f", and the effect changes over time ({p_clause(p_change)})" * changes
        sizes = [
            self._size(*tables.as_ratio([row.estimate, row.lower, row.upper]), first=not number)
            + f" at {self.clock.say(row.time)}"
            for number, row in enumerate(rows.itertuples())
        ]
        return f"{opening}: the {self.measure} is {' and '.join(sizes)}{self.clock.after}"

    def _shown(self) -> str:
        clock, (begins, lasts) = self.clock, stated_bounds(self.row, self.clock)
        bounds = [] if np.isnan(begins) else [f"to have begun by {clock.say(begins, 1)}"]
        bounds += [] if np.isnan(lasts) else [f"to last at least until {clock.say(lasts, -1)}"]
        if not bounds:
            return "the effect is shown over follow-up as a whole, and not for any one part of it"
        return f"the effect is shown {' and '.join(bounds)}{clock.after}"

    def _end(self, changes: bool) -> str:
        """An end is a change, so it is asserted only where the test finds one."""
        row = self.row
        if not np.isnan(row.end):
            end = f"near {self.clock.say(row.end)} (probability of an end {chance(row.p_ends)})"
            if row.p_ends > PROBABLE and changes:
                return f"it is estimated to end {end}"
            return f"the data cannot say whether it ends, but if so the estimate is {end}"
        if row.p_ends < 1 - PROBABLE:
            return "the data give no sign of an end"
        return "the data cannot say whether it ends"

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
