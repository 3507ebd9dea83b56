"""Effective draws per CPU second of `sample`, by width and tuning, and on the bundled cohorts."""

import argparse
from contextlib import nullcontext
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import sttv_prob as sttv
from benchmarks.measuring import RESULTS
from benchmarks.stock_nuts import stock_nuts, without_surrogate
from studies import runner

_COHORTS = {
    "veteran": (sttv.datasets.load_veteran, "time", "status", "karno + age"),
    "pbc": (sttv.datasets.load_pbc, "years", "death", "age + edema + log(bili) + log(albumin)"),
    "gbsg": (sttv.datasets.load_gbsg, "years", "status", "hormon + grade + log(nodes)"),
    "gbsg, wide": (
        sttv.datasets.load_gbsg,
        "years",
        "status",
        "hormon + grade + log(nodes) + age + meno + size + log(pgr + 1) + log(er + 1)",
    ),
}


def _wide_fit(terms: int) -> sttv.Fit:
    """1,000 subjects. The terms fade, stay constant and do nothing, in turn."""
    shapes = (lambda t: 0.8 * np.maximum(1 - t / 1.5, 0), -0.3, 0.0)
    curves = {f"z{k}": shapes[k % 3] for k in range(terms)}
    data = sttv.simulate.cohort(1000, curves, seed=runner.seed_of("sampling", terms))
    formula = " + ".join(curves)
    return sttv.fit(
        data, time="time", event="event", formula=formula, method="adaptive", progress=False
    )


def _ours(fit: sttv.Fit, tuning: str, draws: int) -> tuple[float, float, float, pd.Series]:
    """The seconds to compile and to run, the steps a draw, and each term's effective draws."""
    options = {"tuning": tuning, "progress": False}
    start = process_time()
    sttv.sample(fit, draws=10, warmup=1, chains=1, **options)
    compiled = process_time()
    posterior = sttv.sample(fit, draws=draws, warmup=draws // 2, chains=2, **options)
    seconds, steps = process_time() - compiled, posterior.idata.sample_stats["n_steps"].mean()
    return compiled - start, seconds, float(steps), posterior.diagnostics()["ess_bulk"]


def by_width(terms: int, tuning: str, sampler: str, draws: int) -> runner.Arrays:
    """Two chains, each with half as many iterations of warm-up as ``draws``."""
    run = stock_nuts if sampler == "stock NUTS" else _ours
    compiling, seconds, steps, ess = run(_wide_fit(terms), tuning, draws)
    return {
        "compile_seconds": compiling,
        "seconds": seconds,
        "steps_a_draw": steps,
        "least_ess_per_second": ess.min() / seconds,
        "median_ess_per_second": ess.median() / seconds,
    }


def _cohort_fit(name: str) -> sttv.Fit:
    load, time, event, formula = _COHORTS[name]
    return sttv.fit(
        load(), time=time, event=event, formula=formula, method="adaptive", progress=False
    )


def _paper_fit(n: int) -> sttv.Fit:
    data = sttv.simulate.cohort(n, seed=runner.seed_of("sampling", "paper", n))
    return sttv.fit(data, time="time", event="event", formula="z1 + z2 + z3", progress=False)


# Each fit, with the engine to sample it by.
_SURROGATE_CASES = {
    "the default method, n = 500": (lambda: _paper_fit(500), None),
    "the default method, n = 2,000": (lambda: _paper_fit(2000), None),
    "gbsg, adaptive, exact engine": (lambda: _cohort_fit("gbsg"), "exact"),
    "ten terms, adaptive": (lambda: _wide_fit(10), None),
}


def by_surrogate(case: str, _: int) -> runner.Arrays:
    """The least effective draws a second, with and without it: the median of five seeds."""
    build, engine = _SURROGATE_CASES[case]
    fit, found = build(), {}
    options = {"draws": 1000, "warmup": 500, "chains": 2, "engine": engine, "progress": False}
    for name, context in (("with", nullcontext()), ("without", without_surrogate())):
        rates = []
        with context:
            for seed in range(6):
                start = process_time()
                posterior = sttv.sample(fit, seed=seed, **options)
                seconds = process_time() - start
                rates.append(posterior.diagnostics()["ess_bulk"].min() / seconds)
        found[name] = np.median(rates[1:])  # the first run compiles
    return found | {"ratio": found["with"] / found["without"]}


def on_cohort(name: str, seed: int) -> runner.Arrays:
    """The default call on an adaptive fit."""
    fit = _cohort_fit(name)
    start = process_time()
    posterior = sttv.sample(fit, seed=seed, progress=False)
    seconds, table, ours = process_time() - start, posterior.diagnostics(), fit.effects()
    distance = posterior.effects()["p_zero"] - (1 - ours["p_positive"] - ours["p_negative"])
    return {
        "terms": len(table),
        "draws_a_chain": posterior.idata.posterior.sizes["draw"],
        "seconds": seconds,
        "r_hat": table["r_hat"].max(),
        "least_ess": table[["ess_bulk", "ess_tail"]].min(axis=None),
        "divergences": table["divergences"].max(),
        "p_zero_distance": distance.abs().mean(),
    }


def main() -> None:
    """Run what is missing from the cache, and write the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=runner.ROOT / "replicates")
    parser.add_argument("--draws", type=int, default=300)
    tables = ["sampling", "sampling_cohorts", "sampling_stock", "sampling_surrogate"]
    parser.add_argument("--only", choices=tables)
    options, tunings = parser.parse_args(), ("fixed", "sampled")
    ours = [(p, tuning, "ours", options.draws) for p in (3, 10, 20) for tuning in tunings]
    others = [(3, tuning, "stock NUTS", options.draws) for tuning in tunings]
    others += [(10, "fixed", "stock NUTS", options.draws)]
    for name, function, keys, labels in (
        ("sampling", by_width, ours, ("terms", "tuning", "sampler")),
        ("sampling_cohorts", on_cohort, [(name, 0) for name in _COHORTS], ("cohort",)),
        ("sampling_stock", by_width, others, ("terms", "tuning", "sampler")),
        ("sampling_surrogate", by_surrogate, [(case, 0) for case in _SURROGATE_CASES], ("fit",)),
    ):
        if options.only in (None, name):
            cells = runner.run(function, keys, options.cache / name, jobs=1)
            rows = [
                dict(zip(labels, cell, strict=True)) | {k: v.item() for k, v in found.items()}
                for cell, found in cells.items()
            ]
            runner.write_table(rows, RESULTS, name)


if __name__ == "__main__":
    main()
