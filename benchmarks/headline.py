"""The timings that a change to the solver or the engine should repeat, most telling first.

Each part writes its tables as it ends, and each row is printed beside the figure that it replaces.
"""

import argparse
from functools import partial

from benchmarks import fitting, scaling, wide
from benchmarks.measuring import IN_R, ROTTERDAM, Job

_DEFAULT = "sttv, whole recipe"
_WIDE = [Job(_DEFAULT, *ROTTERDAM), Job("bam", *ROTTERDAM)]
_WIDE += [Job("sttv", 10_000, 20), Job("bam", 10_000, 20)]
_LONG = [Job(_DEFAULT, 20_000, 3), Job("bam", 20_000, 3)]


def _others(jobs: list[Job], *, million: bool) -> list[Job]:
    ours = (job for job in jobs if job.fit not in (*IN_R, "lifelines") and job not in _WIDE + _LONG)
    return [job for job in ours if (job.n >= 1_000_000) == million]


PARTS = {
    "bam": [partial(wide.update, _WIDE), partial(fitting.update, _LONG)],
    "scaling": [scaling.main],
    "wide": [partial(wide.update, _others(wide.JOBS, million=False))],
    "narrow": [partial(fitting.update, _others(fitting.JOBS, million=False))],
    "million": [partial(one.update, _others(one.JOBS, million=True)) for one in (fitting, wide)],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in names:
        for work in PARTS[name]:
            work()
