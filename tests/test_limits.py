"""The size limit follows the memory that a fit really takes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import quiet_fit

import sttv_prob as sttv
from sttv_prob import limits, memory
from sttv_prob.risk.rows import sets


def cohort(rows, terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, terms))).add_prefix("z")
    model = {"time": "time", "event": "event", "formula": " + ".join(data), "progress": False}
    return data.assign(time=rng.exponential(size=rows), event=rng.random(rows) < 0.7), model


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("terms", "varying"), [(3, 3), (25, 1), (40, 0)])
def test_the_estimate_is_within_a_quarter_of_the_peak(terms, varying, monkeypatch):
    data, model = cohort(30_000, terms)
    model |= {"constant": list(data)[varying:terms], "method": "regtv", "spans": 3}
    monkeypatch.setattr(sets, "_KEPT_NUMBERS", 0)  # as in a study that comes near the limit
    peak = peak_of(lambda: quiet_fit(data, **model))
    shape = limits.Shape(terms, varying, 6 if varying else 1, len(data), data["event"].sum())
    assert limits.peak_bytes(shape) == pytest.approx(peak, rel=0.25)


def test_the_estimate_follows_a_fit_with_an_onset():
    data, model = cohort(60_000, 12)
    onset = np.where(data["z0"] > 0, np.floor(100 * data["time"].to_numpy()[::-1]), np.nan)
    onset += 0.5
    data = data.assign(time=np.ceil(100 * data["time"]), onset=onset)
    model |= {"formula": "since(onset) + " + model["formula"], "constant": list(data)[:12]}
    peak = peak_of(lambda: quiet_fit(data, **model, method="regtv", spans=3))
    shape = limits.Shape(13, 1, 6, len(data), data["time"].nunique(), onsets=1)
    assert limits.peak_bytes(shape) == pytest.approx(peak, rel=0.35)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": "2000\n"}, 2000),
        ("0::/", {"memory.max": "max\n"}, np.inf),
        ("0::/job/step", {"job/memory.max": "3000", "job/step/memory.max": "max"}, 3000),
        ("3:cpu:/a\n4:memory:/docker/1f\n0::/", {"memory/memory.limit_in_bytes": "500"}, 500),
        ("4:cpu,memory:/a", {"memory/a/memory.limit_in_bytes": "70", "memory.max": "9"}, 70),
        (None, {}, np.inf),
    ],
)
def test_the_limit_of_a_container_is_found(groups, files, expected, tmp_path):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.container_bytes(tmp_path) == expected


def test_the_limit_follows_the_container_unless_it_is_set(monkeypatch):
    monkeypatch.delenv("STTV_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "container_bytes", lambda: 1e9)
    assert 0 < memory.allowed_bytes() < 0.75e9
    monkeypatch.setenv("STTV_MEMORY_GB", "500")
    assert memory.allowed_bytes() == 5e11


@pytest.mark.parametrize("text", ["8GB", "0", "-1", "nan"])
def test_a_limit_that_is_no_size_is_refused(text, monkeypatch):
    monkeypatch.setenv("STTV_MEMORY_GB", text)
    data, model = cohort(50, 1)
    with pytest.raises(sttv.InputError, match="STTV_MEMORY_GB must be a number of gigabytes"):
        sttv.fit(data, **model)


def test_a_model_over_the_limit_is_refused_before_its_design_is_built(monkeypatch):
    data, model = cohort(20_000, 2)
    data["level"] = np.arange(len(data)) % 60
    monkeypatch.setenv("STTV_MEMORY_GB", "0.05")

    def refused():
        message = r"60 terms on 20,000 rows .* limit of 0.05 GB.* Dask frame .*\.\[cluster\]"
        with pytest.raises(sttv.InputError, match=message):
            sttv.fit(data, **model | {"formula": "z0 + C(level)"}, spans=3)

    assert peak_of(refused) < 8 * 20_000 * 60 / 2


def test_the_sizes_of_real_registries_are_allowed():
    assert limits.peak_bytes(limits.Shape(30, 1, 8, 10**6, 10**6, thresholded=True)) < 2.5e9
    assert limits.peak_bytes(limits.Shape(100, 0, 1, 10**5, 10**5)) < 1e9
