"""The event times that the parts of a study agree on, and the likelihoods that start from them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints, time_slack
from sttv_prob.curves.model import Model
from sttv_prob.data.study import Study
from sttv_prob.parts import Parts, Whole
from sttv_prob.risk.baseline import Baseline
from sttv_prob.risk.counts import Counted
from sttv_prob.risk.distribution import Distribution
from sttv_prob.risk.protocol import Clock
from sttv_prob.risk.rows.sets import RiskSets, differ
from sttv_prob.risk.slots import Slots


def risk_sets(study: Study, slots: Slots) -> RiskSets:
    """Those of a part's rows, without their covariates."""
    bare = replace(study, covariates=np.empty((0, len(study.time))))
    return RiskSets(bare, (slots.stratum, slots.time))


def _event_times(study: Study, most: float) -> Distribution:
    return Distribution.of(study.time[study.event], most=most)


def _on_times(study: Study, times: Floats, slack: Floats) -> Study:
    """Events move up to the next of ``times``, and whatever is at one but for rounding joins it."""

    def moved(values: Floats, forced: Bools | bool = False) -> Floats:
        at = np.searchsorted(times + slack, values).clip(max=len(times) - 1)
        return np.where(forced | (np.abs(values - times[at]) <= slack[at]), times[at], values)

    time, entry = moved(study.time, study.event), moved(study.entry)
    return replace(
        study, time=time, entry=np.where(entry < time, entry, study.entry), onset=moved(study.onset)
    )


def agree_times(studies: Parts, origin: float) -> tuple[Parts, Floats]:
    """The parts on one list of distinct event times, and that list.

    A part can tie up only its own times. If there are too many in all, neighbours are tied too.
    """
    times = studies.sum(_event_times, studies.most_distinct).values
    if isinstance(studies, Whole):
        return studies, times
    slack = time_slack(times, times[-1] - origin) / 10
    kept = np.diff(times, append=np.inf) > slack
    return studies.map(_on_times, times[kept], slack[kept], keep=False), times[kept]


def _events_by_slot(study: Study, stride: int, times: Floats) -> Distribution:
    key = study.stratum[study.event] * stride + np.searchsorted(times, study.time[study.event])
    return Distribution.of(key, study.weight[study.event], np.ones(len(key)))


def _level_sums(study: Study, slots: Slots, terms: list[int]) -> tuple[Ints, Ints]:
    sets = risk_sets(study, slots)
    sums = [sets.level_sums(study.covariates[term, sets.rows]) for term in terms]
    return sets.sizes, np.reshape(sums, (len(terms), 2, sets.slots))


class OnSlots(Counted):
    """A likelihood whose passes are sums over parts, slot by slot."""

    def _agree(self, studies: Parts, times: Floats) -> None:
        """Settle the slots of ``studies``, whose distinct event ``times`` are given."""
        events = studies.sum(_events_by_slot, len(times), times)
        (stratum, place), (weight, count) = np.divmod(events.values, len(times)), events.totals
        self.efron = self.ties == "efron" and count.max() > 1
        count = count.astype(np.intp) if self.efron else np.ones(len(count), dtype=np.intp)
        self.seen, self.slots = studies, Slots(stratum, times[place], weight, count)
        self.by_time = np.argsort(place, kind="stable")
        self.clocks = (
            Clock(self.origin, times[-1], times[place][self.by_time], weight[self.by_time]),
        )

    @abstractmethod
    def _log_steps(self, model: Model, gamma: Floats) -> Floats: ...

    def baseline(self, model: Model, gamma: Floats) -> Baseline:
        return Baseline(self.slots.stratum, self.slots.time, self._log_steps(model, gamma))

    def contrasted(self) -> Sequence[Bools]:
        """For the terms on the study's clock alone."""
        terms = [term for term, clock in enumerate(self.clock) if not clock]
        sizes, sums = self.seen.sum(_level_sums, self.slots, terms)
        return [differ(sizes, one)[self.by_time] for one in sums]
