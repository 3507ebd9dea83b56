"""Time and memory at 9 to 100 terms, beside mgcv and survival. Run it on an idle machine."""

from benchmarks.measuring import ROTTERDAM, Job, run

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

if __name__ == "__main__":
    run(
        "wide",
        [*dict.fromkeys(job for pair in COMPARISONS.values() for job in pair if job)],
        __doc__,
    )
