"""Check, read, fit, print and write, in that order."""

import os
import shlex
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob import fitting, imputed
from sttv_prob.command import cluster, cohort, flags, outputs
from sttv_prob.errors import InputError, collected_warnings
from sttv_prob.phrases import number, p_value, ranges, sized
from sttv_prob.results.clocks import by_clock
from sttv_prob.results.fit import Fit
from sttv_prob.results.pooling.fits import PooledFit
from sttv_prob.results.report.page import Source, render
from sttv_prob.results.report.printing import as_text
from sttv_prob.results.timing import Asked, ask, checked_timing
from sttv_prob.writing import write_file


def _say(text: str) -> None:
    """Print, whatever the terminal can show, and go on if nobody is reading any more."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _say_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        _say(
            "\n" + textwrap.fill(f"Warning: {flags.in_flags(message)}", 100, break_on_hyphens=False)
        )


def _say_periods(fit: Fit | PooledFit, periods: pd.DataFrame, asked: Asked) -> None:
    record = fit._analysis.record
    measure, band = "efficacy" if asked.efficacy else "hazard ratio", f"{100 * asked.level:g}%"
    for clock, terms in by_clock(record, np.flatnonzero(record.model.varying).tolist()):
        rows = periods[periods["term"].isin([record.schema.encoding.terms[term] for term in terms])]
        sizes = [
            ("unknown", "") if np.isnan(ratio) else sized(ratio, low, high, bool(asked.efficacy))
            for ratio, low, high in rows[["hazard_ratio", "lower", "upper"]].to_numpy()
        ]
        spans = [ranges([span], clock.extent) for span in rows[["start", "end"]].to_numpy()]
        index = pd.MultiIndex.from_arrays([rows["term"].to_numpy(), spans])
        table = pd.DataFrame(sizes, index, [measure, f"{band} interval"])
        table["events"] = [f"{count:,.0f}" for count in rows["events"]]
        table["person-time"] = list(map(number, rows["person_time"]))
        _say(f"\nBy period of {clock.label}, as a check on the curves:")
        _say(textwrap.indent(table.to_string(), "  "))


def _say_results(fit: Fit | PooledFit, periods: pd.DataFrame, asked: Asked) -> None:
    _say(f"\n{flags.in_flags(as_text(fit._analysis, asked))}")
    checked_timing(fit._analysis, asked, None)  # for its warnings
    tests = fit.tests()[["p_no_effect", "p_constant"]].rename_axis(None)
    _say("\nTests of no effect at any time, and of a constant effect:")
    _say(textwrap.indent(tests.map(p_value).to_string(), "  "))
    _say_periods(fit, periods, asked)


def _contents(
    fit: Fit | PooledFit,
    paths: dict[str, Path],
    given: dict[str, Any],
    asked: Asked,
    source: Source,
) -> dict[str, bytes]:
    """The files but the saved fit. All are made before any is written."""
    names = ("level", "simultaneous", "hazard_ratio", "curves")
    view, efficacy = {name: given[name] for name in names if name in given}, bool(asked.efficacy)
    contents, cuts = {}, given.get("cuts")
    if "table" in paths:
        effects = fit.effects(given.get("times"), efficacy=efficacy, **view)
        contents["table"] = outputs.table_bytes(effects, paths["table"])
    if "periods" in paths:
        periods = fit.periods(cuts, asked.level, efficacy=efficacy)
        contents["periods"] = outputs.table_bytes(periods, paths["periods"])
    if "figure" in paths:
        view["efficacy"] = asked.efficacy
        contents["figure"] = outputs.figure_bytes(fit, paths["figure"], **view)
    if "report" in paths:
        title, band = given.get("title"), given.get("simultaneous", False)
        contents["report"] = render(
            fit._analysis, fit.marginal, title, asked, band, source=source, cuts=cuts
        )
    return contents


def _write(fit: Fit, paths: dict[str, Path], contents: dict[str, bytes]) -> None:
    _say("" if paths else "\nTo keep the results, add --report, --table or --figure.")
    for name, path in paths.items():
        try:
            fit.save(path) if name == "save" else write_file(path, contents[name])
        except OSError as error:
            raise InputError(f"Cannot write {str(path)!r}: {error.strerror}.") from None
        _say(f"Wrote {path}")


def _run(given: dict[str, Any], command: str) -> None:
    asked = ask(given.get("level", 0.95), given.get("margin"), given.get("efficacy", False))
    example, source = cohort.is_example(given), Path(os.path.expanduser(given["file"]))
    if example and not given.keys() & outputs.OUTPUTS:
        given["figure"] = f"sttv_{given['file']}.png"
    paths = outputs.checked_paths(given, None if example else source)
    with cluster.connection(given.get("scheduler"), source):
        _analyse(given, asked, paths, command)


def _analyse(given: dict[str, Any], asked: Asked, paths: dict[str, Path], command: str) -> None:
    table, whole = cohort.read(given)
    try:
        ready = cohort.prepare(table, whole, given)
    finally:  # what was read helps to put an error right
        _say(
            "\n".join(["Read", *(f"  {name:<13} {fact}" for name, fact in table.stated().items())])
        )
    _say_warnings(ready.warnings)
    with collected_warnings() as caught:
        run: Any = imputed.fit_imputed if "imputation" in given else fitting.fit
        fit = run(ready.data, **ready.keywords)
        _say_results(fit, fit.periods(given.get("cuts"), asked.level), asked)
        source = Source(command, table.stated(), ready.warnings + caught)
        _write(fit, paths, _contents(fit, paths, given, asked, source))
    _say_warnings(message for message in dict.fromkeys(caught) if message not in fit.warnings)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the analysis that the command line names. Exit with 2 for input that cannot be used."""
    arguments = sys.argv[1:] if arguments is None else list(map(str, arguments))
    parser = flags.parser()
    given = vars(parser.parse_args(arguments))
    try:
        _run(flags.with_values(given), shlex.join(["sttv", *arguments]))
    except InputError as error:
        parser.exit(2, f"Error: {flags.in_flags(str(error))}\n")
    except OSError as error:
        parser.exit(1, f"Error: {error}\n")
    except MemoryError:
        parser.exit(1, "Error: out of memory. Try fewer terms, or fewer --spans.\n")
    except KeyboardInterrupt:
        parser.exit(130, "Interrupted.\n")
