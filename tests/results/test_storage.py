"""Saving and loading."""

import io
import json
import os
import pickle
import stat
import struct
import tracemalloc
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import EVERYTHING, METHODS, complex_cohort, fit_small, small_cohort

import sttv_prob as sttv


@cache
def shared_fit():
    return fit_small(complex_cohort())


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "fit.sttv"
    shared_fit().save(path)
    return path


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["fit.json"])
    change(manifest, members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"fit.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return path


def tables(fit, data):
    return [
        fit.effects(),
        fit.effects(simultaneous=True),
        fit.zero_regions(),
        fit.summary(),
        fit.tests(),
        fit.unsupported(),
        fit.baseline_cumulative_hazard(),
        fit.predict_survival(data[:4]),
        fit.starts,
    ]


@pytest.mark.parametrize("method", METHODS)
def test_round_trip(method, tmp_path):
    data = complex_cohort()
    spans = 4 if method == "adaptive" else [1, 2]
    fit = fit_small(
        data, method=method, spans=spans, folds=3, starts=1, cluster="family", **EVERYTHING
    )
    fit.save(tmp_path / "fit")
    loaded = sttv.load(tmp_path / "fit")
    loaded.save(tmp_path / "again")
    for copy in (loaded, sttv.load(tmp_path / "again"), pickle.loads(pickle.dumps(fit))):
        for found, expected in zip(tables(copy, data), tables(fit, data), strict=True):
            pd.testing.assert_frame_equal(found, expected)
        assert str(copy) == str(fit)
        assert len(copy.plot().axes) == 2
    pd.testing.assert_series_equal(loaded.residuals(data=data), fit.residuals())


def test_the_file_is_as_sensitive_as_the_data(tmp_path):
    # Without censoring, successive jumps of the baseline differ by one subject's relative hazard.
    data = small_cohort(50).assign(event=1, time=np.arange(1, 51))
    fit_small(data, formula="x", constant=True).save(tmp_path / "fit")
    fit = sttv.load(tmp_path / "fit")
    at_risk = 1 / np.diff(fit.baseline_cumulative_hazard()["cumulative_hazard"], prepend=0)
    recovered = np.log(-np.diff(at_risk, append=0)) / fit.gamma[0, 0]
    np.testing.assert_allclose(recovered, data["x"], atol=1e-6)
    assert "as sensitive as the data" in fit.save.__doc__


def test_a_loaded_fit_asks_for_the_right_data(saved):
    with pytest.raises(ValueError, match="`data=`"):
        sttv.load(saved).residuals()
    with pytest.raises(ValueError, match="not the table that was fitted"):
        sttv.load(saved).residuals(data=complex_cohort()[1:])


def test_loading_does_not_run_the_formula(saved, tmp_path):
    marker = tmp_path / "ran.npy"

    def plant(manifest, members):
        encoding = manifest["fit"]["fields"]["schema"]["fields"]["encoding"]["fields"]
        encoding["formula"] = f"x + I(np.save({str(marker)!r}, z))"

    fit = sttv.load(rewritten(saved, plant))
    assert len(fit.effects()) == 202
    assert not marker.exists()


def test_a_pickled_array_is_refused(saved):
    def plant(manifest, members):
        np.save(content := io.BytesIO(), np.array([{}]), allow_pickle=True)
        members["1.npy"] = content.getvalue()

    with pytest.raises(ValueError, match="not a saved sttv_prob fit"):
        sttv.load(rewritten(saved, plant))


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b[:-9], lambda b: b"", lambda b: b"time,event\n"],
)
def test_a_damaged_or_foreign_file_is_refused(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match="not a saved sttv_prob fit, or is damaged"):
        sttv.load(saved)


def test_a_newer_format_is_refused(saved):
    with pytest.raises(ValueError, match=r"version 99, newer.*Upgrade"):
        sttv.load(rewritten(saved, lambda manifest, _: manifest.update(version=99)))


def test_a_failed_save_leaves_the_old_file_whole(saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit_small(complex_cohort(seed=1)).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


posix = pytest.mark.skipif(os.name != "posix", reason="needs permissions and links")


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
@pytest.mark.parametrize("route", ["itself", "symbolic link", "hard link"])
def test_saving_keeps_permissions_and_links(saved, mode, route):
    saved.chmod(mode)
    path = saved if route == "itself" else saved.with_name("link")
    if route != "itself":
        (path.symlink_to if route == "symbolic link" else path.hardlink_to)(saved)
    fit_small(small_cohort(80), formula="z", constant=True).save(path)
    assert path.samefile(saved)
    assert path.is_symlink() == (route == "symbolic link")
    assert stat.S_IMODE(saved.stat().st_mode) == mode
    assert sttv.load(saved).terms == ("z",)
    assert set(saved.parent.iterdir()) == {saved, path}


@posix
def test_a_new_file_has_the_usual_permissions_and_any_legal_name(saved):
    usual, longest = saved.with_name("usual"), saved.with_name("n" * 255)
    usual.touch()
    sttv.load(saved).save(longest)
    assert longest.stat().st_mode == usual.stat().st_mode


@posix
def test_a_failure_while_overwriting_a_hard_link_restores_it(saved, monkeypatch):
    before, fit, outcomes = saved.read_bytes(), fit_small(small_cohort(80)), [0, 28, 0]

    def sync(descriptor):
        if code := outcomes.pop(0):
            raise OSError(code, "No space left on device")

    saved.with_name("link").hardlink_to(saved)
    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before


def vast_array(path):
    def plant(manifest, members):
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
        np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
        members["1.npy"] = content.getvalue()

    rewritten(path, plant)


def vast_member(path):
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 2**32 - 2)
    path.write_bytes(content)


def vast_basis(path):
    def plant(manifest, members):
        manifest["fit"]["fields"]["model"]["fields"]["basis"]["fields"]["degree"] = 10**9

    rewritten(path, plant)


def one_array_many_times(path):
    def plant(manifest, members):
        manifest["fit"]["fields"]["notes"] = [{"array": "1.npy"}] * 1000

    rewritten(path, plant)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (vast_array, r"declares the shape \(1000000000,\)"),
        (vast_member, "declares 4.3 GB, past the limits"),
        (vast_basis, "declares 2 terms"),
        (one_array_many_times, "1.npy"),
    ],
)
def test_declared_sizes_are_checked_before_memory_is_taken(saved, change, cause):
    change(saved)
    tracemalloc.start()
    try:
        with pytest.raises(sttv.InputError, match=cause):
            sttv.load(saved)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
