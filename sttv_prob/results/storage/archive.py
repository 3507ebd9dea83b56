"""A fit's record as one file: a zip of JSON and NumPy arrays, with no pickle and no code to run."""

import dataclasses
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO, TypeVar

import numpy as np
import pandas as pd

from sttv_prob.answers.follow_up import FollowUp
from sttv_prob.answers.timing import Evidence
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.curves.spline import Spline
from sttv_prob.curves.timescale import TimeScale
from sttv_prob.data.formula import Encoding
from sttv_prob.data.schema import Roles, Schema
from sttv_prob.errors import InputError
from sttv_prob.frequentist.inference.averages import Average
from sttv_prob.frequentist.inference.support import Gap
from sttv_prob.parallel import one_at_a_time
from sttv_prob.results.record import Cohort, Record
from sttv_prob.risk.baseline import Baseline, ClusterErrors, StepErrors
from sttv_prob.risk.protocol import EngineReport
from sttv_prob.settings import Settings
from sttv_prob.version import __version__
from sttv_prob.writing import write_file

Built = TypeVar("Built")

FORMAT, FORMAT_VERSION = "sttv_prob fit", 3
_MANIFEST = "fit.json"
# Above what the largest model that `fit` accepts would write.
_MOST_BYTES, _MOST_MANIFEST_BYTES = 4e9, 2e8
# The only types that loading builds. Their names and fields are the format: a change to either
# needs a new FORMAT_VERSION. A new field's default is what earlier files mean by leaving it out.
_RECORDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Average, Baseline, Basis, Cohort, Encoding, EngineReport, Evidence, Gap, Model, Record,
        Roles, Schema, Settings, Spline, ClusterErrors, FollowUp, StepErrors, TimeScale,
    )
}  # fmt: skip


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """JSON for a value, with its arrays appended to ``arrays``."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        arrays.append(value)
        return {"array": f"{len(arrays)}.npy"}
    if type(value) in _RECORDS.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        encoded = {name: _encode(item, arrays) for name, item in fields.items()}
        return {"record": type(value).__name__, "fields": encoded}
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), arrays)}
    if isinstance(value, dict):
        return {"items": _encode([list(item) for item in value.items()], arrays)}
    if isinstance(value, pd.DataFrame):
        return {"frame": _encode(value.to_dict("list"), arrays)}
    if isinstance(value, pd.Interval):  # the levels that pd.cut makes
        return {"interval": _encode([value.left, value.right, value.closed], arrays)}
    raise InputError(
        f"Cannot save {value!r}, a level or a transform's state of type {type(value).__name__}. "
        "Convert the levels to text or numbers, and fit again."
    )


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """Refuse what the members declare, before any is unpacked. None unpacks past its word."""
    total = sum(member.file_size for member in archive.infolist())
    if total > _MOST_BYTES or archive.getinfo(_MANIFEST).file_size > _MOST_MANIFEST_BYTES:
        raise ValueError(f"it declares {total / 1e9:.2g} GB, past the limits on a fit's size")


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """NumPy takes memory for the shape in an array's header, so that is checked first."""
    with archive.open(name) as member, one_at_a_time():  # a header is parsed as Python
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        declared = math.prod(shape) * dtype.itemsize
        if declared != archive.getinfo(name).file_size - member.tell():
            raise ValueError(f"{name} declares the shape {shape}, which is not its size")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _check_shapes(record: Record) -> None:
    """Refuse a basis whose declared size is not that of its coefficients."""
    terms = len(record.schema.encoding.terms)
    splines = [record.theta, *filter(None, [record.unthresholded, record.pointwise])]
    for spline, basis in [(record.theta, record.model.basis), *((s, s.basis) for s in splines)]:
        shape = (terms, basis.size)
        if spline.gamma.shape != shape or spline.covariance.shape != 2 * shape:
            raise ValueError(
                f"it declares {terms} terms × {basis.size} basis functions, and has not"
            )


def _decode(value: Any, archive: zipfile.ZipFile, unread: set[str]) -> Any:
    match value:
        case list():
            return [_decode(item, archive, unread) for item in value]
        case {"array": name}:
            unread.remove(name)  # or one array, named many times, could fill the memory
            return _read_array(archive, name)
        case {"record": kind, "fields": fields}:
            return _RECORDS[kind](
                **{name: _decode(item, archive, unread) for name, item in fields.items()}
            )
        case {"tuple": items}:
            return tuple(_decode(items, archive, unread))
        case {"items": items}:
            return dict(_decode(items, archive, unread))
        case {"frame": columns}:
            return pd.DataFrame(_decode(columns, archive, unread))
        case {"interval": parts}:
            return pd.Interval(*parts)
    return value


def write_record(
    record: Record, path: str | os.PathLike[str], posterior: dict[str, Any] | None = None
) -> None:
    """Write the record in the current format, with the plain data of any posterior."""
    arrays: list[np.ndarray] = []
    manifest = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
    entries = {"fit": record} | ({} if posterior is None else {"posterior": posterior})
    text = json.dumps(manifest | {name: _encode(value, arrays) for name, value in entries.items()})
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_MANIFEST, text)
        for number, array in enumerate(arrays, start=1):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_file(path, content.getvalue())


def read_record(path: str | os.PathLike[str], build: Callable[[Record, Any], Built]) -> Built:
    """``build(record, posterior)`` from a file that `write_record` wrote, in any format so far."""
    with open(path, "rb") as file:
        return _read_record(file if file.seekable() else io.BytesIO(file.read()), path, build)


def _read_record(
    file: BinaryIO, path: str | os.PathLike[str], build: Callable[[Record, Any], Built]
) -> Built:
    try:
        with zipfile.ZipFile(file) as archive:
            _check_sizes(archive)
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise KeyError(FORMAT)
            if manifest["version"] <= FORMAT_VERSION:
                unread = set(archive.namelist())
                record = _decode(manifest["fit"], archive, unread)
                if not isinstance(record, Record):
                    raise TypeError("no record")
                _check_shapes(record)
                return build(record, _decode(manifest.get("posterior"), archive, unread))
    except (
        zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError,
        ValueError, AttributeError, IndexError, OverflowError,
    ) as error:  # fmt: skip
        raise InputError(
            f"{str(path)!r} is not a saved sttv_prob fit, or is damaged or cut short ({error}). "
            "Copy it again, or save the fit again."
        ) from error
    raise InputError(
        f"{str(path)!r} is in format version {manifest['version']}, newer than version "
        f"{FORMAT_VERSION}, which this release reads. Upgrade sttv_prob."
    )
