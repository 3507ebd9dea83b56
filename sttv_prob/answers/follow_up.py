"""When people of each stratum and kind were under observation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats, Ints, time_slack
from sttv_prob.data.study import Study

ALIKE = 0.5  # within this many SDs, the difference in a risk hardly depends on a term's effect


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Unbroken spells of observation, by stratum and then by time, and who is left at the end."""

    stratum: Ints
    start: Floats
    end: Floats
    recurrent: bool  # a subject has several events in one stratum
    varies_until: Floats  # (terms,): after this time, all who are left have one value
    last_value: Floats  # (terms,): that value

    @classmethod
    def of(cls, study: Study) -> "FollowUp":
        """The spells of a study."""
        order = np.lexsort((study.entry, study.stratum))
        stratum, entry = study.stratum[order], study.entry[order]
        reach = pd.Series(study.time[order]).groupby(stratum).cummax().to_numpy()
        opens = np.flatnonzero(np.append(True, (np.diff(stratum) > 0) | (entry[1:] > reach[:-1])))
        failing = (study.subject * (stratum[-1] + 1) + study.stratum)[study.event]
        ends = reach[np.append(opens[1:], len(order)) - 1]
        recurrent, last = (
            bool(pd.Index(failing).has_duplicates),
            study.covariates[:, study.time.argmax()],
        )
        until = [
            study.time[z != value].max() for z, value in zip(study.covariates, last, strict=True)
        ]
        return cls(stratum[opens], entry[opens], ends, recurrent, np.array(until), last)

    def represents(self, covariates: Floats, times: Floats) -> Bools:
        """Whether those who are left still tell about these people, shape (people, times)."""
        unlike = np.abs(covariates.T - self.last_value) > ALIKE
        return ~(unlike @ (times - time_slack(times, times.max()) > self.varies_until[:, None]))

    def covers(self, given: float | None, times: Floats, event_times: Floats) -> Bools:
        """Whether each stratum was followed all the way to each time, shape (strata, times).

        A stratum may open late, so long as the study has had no event since ``given``.
        """
        later = event_times if given is None else event_times[event_times > given]
        first = np.diff(self.stratum, prepend=-1) > 0
        begun = first & (self.start < later.min(initial=np.inf))
        if given is not None:
            begun |= self.start <= given
        reach = np.full(self.stratum[-1] + 1, -np.inf)
        np.maximum.at(reach, self.stratum[begun], self.end[begun])
        return times - time_slack(times, np.ptp(event_times)) <= reach[:, None]
