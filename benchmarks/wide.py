"""Time and memory at 9 to 100 terms, beside mgcv and survival. Run it on an idle machine."""

import pandas as pd

from benchmarks.measuring import RESULTS, ROTTERDAM, Job, choose, run
from studies import runner

# Each piece of work, and what it is set against.
COMPARISONS = {
    '`"regtv"`, five spans': (Job("regtv", 10_000, 20), Job("bam", 10_000, 20)),
    '`"sttv"`, five spans': (Job("sttv", 10_000, 20), Job("bam", 10_000, 20)),
    '`"adaptive"`': (Job("adaptive", 10_000, 20), Job("bam", 10_000, 20)),
    "`tests()`": (Job("tests", 10_000, 20), Job("bam", 10_000, 20)),
    '`"regtv"`, ten times the rows': (Job("regtv", 100_000, 20), Job("regtv", 10_000, 20)),
    "The default call on rotterdam": (
        Job("sttv, whole recipe", *ROTTERDAM),
        Job("bam", *ROTTERDAM),
    ),
    "Ordinary Cox model": (Job("constant", 100_000, 100), Job("coxph, constant", 100_000, 100)),
    "`save()`": (Job("save", 2000, 30), Job("adaptive", 2000, 30)),
    '`"sttv"`, one term varying': (Job("one varying", 1_000_000, 30), None),
}
JOBS = list(dict.fromkeys(job for pair in COMPARISONS.values() for job in pair if job))


def write_comparisons(measured: pd.DataFrame) -> None:
    """Set each measured piece of work beside its counterpart."""
    found, rows = measured.set_index(list(Job._fields)), []
    for work, (ours, other) in COMPARISONS.items():
        if ours not in found.index:
            continue
        rows.append({"work": work, "n": ours.n, "p": ours.p, **found.loc[ours]})
        if other is not None and other in found.index:
            name = other.fit + f", n = {other.n:,}" * (other.n != ours.n)
            rows[-1] |= {"against": name, "against_seconds": found.loc[other, "seconds"]}
    runner.write_table(rows, RESULTS, "wide_comparisons")


def update(chosen: list[Job]) -> None:
    """Run those of the jobs that are installed, and write the tables."""
    write_comparisons(run("wide", JOBS, chosen))


if __name__ == "__main__":
    update(choose(JOBS, __doc__))
