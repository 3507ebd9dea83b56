"""Check, read, fit, print and write, in that order."""

import os
import shlex
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sttv_prob import fitting
from sttv_prob.command import cohort, flags, outputs
from sttv_prob.errors import InputError, check_level, collected_warnings
from sttv_prob.phrases import p_value
from sttv_prob.results.fit import Fit, analysis_of
from sttv_prob.results.report.page import Source, render
from sttv_prob.results.report.printing import as_text
from sttv_prob.results.timing import ask, check_margin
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
        _say("\n" + textwrap.fill(f"Warning: {flags.in_flags(message)}", 100))


def _say_results(fit: Fit, level: float, margin: float | None) -> None:
    _say(f"\n{flags.in_flags(as_text(analysis_of(fit), ask(level, margin)))}")
    fit.timing(level, margin)  # for its warnings
    tests = fit.tests()[["p_no_effect", "p_constant"]].rename_axis(None)
    _say("\nTests of no effect at any time, and of a constant effect:")
    _say(tests.map(p_value).to_string())


def _write(fit: Fit, paths: dict[str, Path], given: dict[str, Any], source: Source) -> None:
    bands = {name: given[name] for name in ("level", "simultaneous") if name in given}
    view = bands | {"hazard_ratio": given.get("hazard_ratio", False)}
    contents = {}  # all are made before any is written
    if "table" in paths:
        effects = fit.effects(given.get("times"), **view)
        contents["table"] = outputs.table_bytes(effects, paths["table"])
    if "figure" in paths:
        contents["figure"] = outputs.figure_bytes(fit, paths["figure"], **view)
    if "report" in paths:
        asked, band = (
            ask(given.get("level", 0.95), given.get("margin")),
            given.get("simultaneous", False),
        )
        contents["report"] = render(
            analysis_of(fit), fit.marginal, given.get("title"), asked, band, source=source
        )
    _say("" if paths else "\nTo keep the results, add --report, --table, --figure or --save.")
    for name, path in paths.items():
        try:
            fit.save(path) if name == "save" else write_file(path, contents[name])
        except OSError as error:
            raise InputError(f"Cannot write {str(path)!r}: {error.strerror}.") from None
        _say(f"Wrote {path}")


def _run(given: dict[str, Any], command: str) -> None:
    level, margin = check_level(given.get("level", 0.95)), given.get("margin")
    if margin is not None:
        check_margin(margin)
    example = cohort.is_example(given)
    if example and not {"table", "figure", "report", "save"} & set(given):
        given["figure"] = f"sttv_{given['file']}.png"
    paths = outputs.checked_paths(
        given, None if example else Path(os.path.expanduser(given["file"]))
    )
    table = cohort.read(given)
    try:
        ready = cohort.prepare(table, given)
    finally:  # what was read helps to put an error right
        _say(
            "\n".join(["Read", *(f"  {name:<13} {fact}" for name, fact in table.stated().items())])
        )
    _say_warnings(ready.warnings)
    with collected_warnings() as caught:
        fit = fitting.fit(table.frame, **ready.keywords)
        _say_results(fit, level, margin)
        _write(fit, paths, given, Source(command, table.stated(), ready.warnings + caught))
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
