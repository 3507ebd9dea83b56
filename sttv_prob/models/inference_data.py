"""The draws for ArviZ. This is the one place that knows how its versions 0.23 and 1.x differ."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray
from numpy.typing import ArrayLike
from xarray.backends import BackendArray
from xarray.core import indexing

from sttv_prob.arrays import Floats
from sttv_prob.curves.tuning import tuning_from
from sttv_prob.models.draws import Sample, effect_of
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.record import Record
from sttv_prob.risk.traced import RiskShares
from sttv_prob.version import __version__

_AXES, _TIMES = ("chain", "draw"), 11
MOST_POINTWISE = 50_000_000  # values in `idata`, which take 400 MB


class _Deferred(BackendArray):
    """An array that is worked out when it is first read, as xarray's readers of files do it."""

    def __init__(self, shape: tuple[int, ...], compute: Callable[[], Floats]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(float), compute
        self._values: Floats | None = None

    def __deepcopy__(self, memo: Any) -> "_Deferred":
        return self  # so that ArviZ's copies share the work

    def _read(self, key: tuple[Any, ...]) -> Floats:
        if self._values is None:
            self._values = self._compute().reshape(self.shape)
        return np.array(self._values[key])

    def __getitem__(self, key: Any) -> Floats:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)


def _leaving_out(analysis: Analysis, sample: Sample) -> Floats:
    study, record = analysis.training_rows()[0], analysis.record
    with analysis.working("Leaving each out"):
        efron = record.settings.ties == "efron"
        terms = RiskShares(study, efron, record.model.basis, *sample.pooled()).leaving_out()
    # ArviZ 1 refuses equal values, as of a subject who is in no risk set, so ties are broken.
    terms += 1e-9 * np.random.default_rng(0).random((len(terms), 1))
    return terms


def pointwise(analysis: Analysis, sample: Sample) -> xarray.Dataset:
    """The group `log_likelihood`, by cluster, or else by subject."""
    (study, frame), roles = analysis.training_rows(), analysis.record.schema.roles
    first, named_by = np.unique(study.cluster, return_index=True)[1], roles.cluster or roles.id
    labels = frame.index[first] if named_by is None else pd.Index(frame[named_by].iloc[first])
    if not labels.is_unique:
        labels = pd.RangeIndex(len(first))
    array = _Deferred(
        (*sample.gamma.shape[:2], len(first)), partial(_leaving_out, analysis, sample)
    )
    axis = "subject" if roles.cluster is None else "cluster"
    values = xarray.Variable((*_AXES, axis), indexing.LazilyIndexedArray(array))
    plain = labels.to_numpy() if pd.api.types.is_integer_dtype(labels) else list(map(str, labels))
    return xarray.Dataset({"partial_likelihood": values}, {axis: plain})


def _tuning(record: Record, sample: Sample) -> dict[str, Floats]:
    """By term, in the user's units. A constant term has neither length nor size."""
    if sample.normals is None:
        return {}
    (length, size, _), scale, varying = (
        tuning_from(sample.normals),
        record.schema.scale,
        record.model.varying,
    )
    return {
        "length": np.where(varying, length, np.nan),
        "size": np.where(varying, size / scale, np.nan),
        "alpha": sample.alpha / scale,
    }


def effects(record: Record, sample: Sample, times: ArrayLike | None) -> xarray.Dataset:
    """Each effect once: `beta` over time, `beta_since` over lags, and `constant`."""
    model, names, found = record.model, np.array(record.schema.encoding.terms), xarray.Dataset()
    on_lag = np.array(record.schema.encoding.clock) > 0
    for name, axes, chosen in (
        ("beta", ("varying_term", "time"), model.varying & ~on_lag),
        ("beta_since", ("since_term", "lag"), model.varying & on_lag),
    ):
        if terms := np.flatnonzero(chosen).tolist():
            shortest = min((clock_of(record, term).scale for term in terms), key=lambda s: s.end)
            at = (
                shortest.grid(_TIMES)
                if times is None
                else tables.checked_times(record, times, terms)
            )
            beta = np.stack([effect_of(record, *sample[:2], term, at) for term in terms], axis=2)
            found[name] = (*_AXES, *axes), beta
            found = found.assign_coords(dict(zip(axes, (names[chosen], at), strict=True)))
    if not model.varying.all():
        values = sample.gamma[..., 0] / record.schema.scale
        found["constant"] = (*_AXES, "constant_term"), values[..., ~model.varying]
        found = found.assign_coords(constant_term=names[~model.varying])
    return found


def coefficients(record: Record, sample: Sample) -> xarray.Dataset:
    """`gamma` and any sampled tuning, for every term."""
    gamma = sample.gamma / record.schema.scale[:, None]
    variables = {name: ((*_AXES, "term"), v) for name, v in _tuning(record, sample).items()}
    labels = {"term": list(record.schema.encoding.terms), "basis": np.arange(gamma.shape[-1])}
    return xarray.Dataset({"gamma": ((*_AXES, "term", "basis"), gamma), **variables}, labels)


def to_inference_data(sample: Sample, **groups: xarray.Dataset) -> Any:
    """ArviZ's own container, with these groups and the sampler's statistics."""
    groups["sample_stats"] = xarray.Dataset({k: (_AXES, v) for k, v in sample.statistics.items()})
    labels = dict(zip(_AXES, map(np.arange, sample.gamma.shape[:2]), strict=True))
    source = {"inference_library": "numpyro", "sttv_prob_version": __version__}
    groups = {name: one.assign_coords(labels).assign_attrs(source) for name, one in groups.items()}
    if not version("arviz").startswith("0."):
        return xarray.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)
