"""When each stratum had somebody under observation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats, Ints, time_slack
from sttv_prob.data.study import Study


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Unbroken spells of observation, by stratum and then by time."""

    stratum: Ints
    start: Floats
    end: Floats
    recurrent: bool  # a subject has several events in one stratum

    @classmethod
    def of(cls, study: Study) -> "FollowUp":
        """The spells of a study."""
        order = np.lexsort((study.entry, study.stratum))
        stratum, entry = study.stratum[order], study.entry[order]
        reach = pd.Series(study.time[order]).groupby(stratum).cummax().to_numpy()
        opens = np.flatnonzero(np.append(True, (np.diff(stratum) > 0) | (entry[1:] > reach[:-1])))
        failing = (study.subject * (stratum[-1] + 1) + study.stratum)[study.event]
        ends = reach[np.append(opens[1:], len(order)) - 1]
        return cls(stratum[opens], entry[opens], ends, bool(pd.Index(failing).has_duplicates))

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
