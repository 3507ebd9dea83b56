"""Work that proves long says so, unless told not to."""

import itertools
import re

import pytest
from support import fit_small, small_cohort

from sttv_prob import progress


@pytest.mark.parametrize(
    ("patience", "wanted", "shown"), [(1e-9, None, True), (1e-9, False, False), (1e9, None, False)]
)
def test_a_single_fit_and_its_tests_show_progress_once_long(
    patience, wanted, shown, monkeypatch, capsys
):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr(progress, "_REDRAW", 0.0)
    monkeypatch.setattr(progress, "_can_redraw", lambda: True)
    fit = fit_small(small_cohort(), progress=wanted)
    assert ("Fitting" in capsys.readouterr().err) == shown
    fit.tests()
    assert ("2/2" in capsys.readouterr().err) == shown


def test_a_log_file_gets_a_few_plain_lines(monkeypatch, capsys):
    clock = itertools.count()  # a second passes whenever tqdm looks
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    with progress.working("Fitting", True):
        for _ in range(3):
            list(progress.steps(range(1000), "Cross-validating"))
    log = capsys.readouterr().err
    assert re.fullmatch(r"Fitting: 00:0\d\n(Cross-validating: \d+/1000, [\d:]+\n){3,14}", log)


def test_steps_outside_any_work_are_silent(capsys):
    assert list(progress.steps("abc", "Reading")) == ["a", "b", "c"]
    assert not capsys.readouterr().err
