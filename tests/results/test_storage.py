"""Saving and loading."""

import io
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import EVERYTHING, METHODS, complex_cohort, fit_small

import sttv_prob as sttv


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "fit.sttv"
    fit_small(complex_cohort()).save(path)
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


def test_the_file_holds_no_covariate(tmp_path):
    data = complex_cohort()
    fit = fit_small(data)
    fit.save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        arrays = [
            np.load(io.BytesIO(archive.read(n))).ravel()
            for n in archive.namelist()
            if n != "fit.json"
        ]
    stored = np.concatenate(arrays).round(10)
    for values in (data["x"], (data["x"] - data["x"].mean()) / data["x"].std(ddof=0)):
        assert not np.isin(values.round(10), stored).any()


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
