"""A fit's record as one file: a zip of JSON and NumPy arrays, with no pickle and no code to run."""

import dataclasses
import io
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.curves.spline import Spline
from sttv_prob.data.formula import Encoding
from sttv_prob.data.reading import Roles, Schema
from sttv_prob.errors import InputError
from sttv_prob.frequentist.inference.baseline import Baseline
from sttv_prob.frequentist.inference.support import Gap
from sttv_prob.results.record import Cohort, Record
from sttv_prob.risk.likelihood import EngineReport
from sttv_prob.settings import Settings
from sttv_prob.version import __version__

FORMAT, FORMAT_VERSION = "sttv_prob fit", 1
_MANIFEST = "fit.json"
# The only types that loading builds. Their names and fields are the format: a change to either
# needs a new FORMAT_VERSION and a migration.
_RECORDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Baseline, Basis, Cohort, Encoding, EngineReport, Gap, Model, Record, Roles, Schema,
        Settings, Spline,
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


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case list():
            return [_decode(item, archive) for item in value]
        case {"array": name}:
            return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"record": kind, "fields": fields}:
            return _RECORDS[kind](**{name: _decode(item, archive) for name, item in fields.items()})
        case {"tuple": items}:
            return tuple(_decode(items, archive))
        case {"items": items}:
            return dict(_decode(items, archive))
        case {"frame": columns}:
            return pd.DataFrame(_decode(columns, archive))
        case {"interval": parts}:
            return pd.Interval(*parts)
    return value


def write_record(record: Record, path: str | os.PathLike[str]) -> None:
    """Write beside ``path`` and then rename, so that a failure leaves any earlier file whole."""
    target = Path(path)
    arrays: list[np.ndarray] = []
    manifest = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
    text = json.dumps(manifest | {"fit": _encode(record, arrays)})
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(_MANIFEST, text)
                for number, array in enumerate(arrays, start=1):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        error.filename = str(target)
        raise
    finally:
        draft.unlink(missing_ok=True)


def read_record(path: str | os.PathLike[str]) -> Record:
    """Read a file that `write_record` wrote, in this or any earlier format."""
    content = io.BytesIO(Path(path).read_bytes())
    try:
        with zipfile.ZipFile(content) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise KeyError(FORMAT)
            if manifest["version"] <= FORMAT_VERSION:
                record = _decode(manifest["fit"], archive)
                if not isinstance(record, Record):
                    raise TypeError("no record")
                return record
    except (
        zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError,
        ValueError,
    ) as error:  # fmt: skip
        raise InputError(
            f"{str(path)!r} is not a saved sttv_prob fit, or is damaged or cut short ({error}). "
            "Copy it again, or save the fit again."
        ) from error
    raise InputError(
        f"{str(path)!r} is in format version {manifest['version']}, newer than version "
        f"{FORMAT_VERSION}, which this release reads. Upgrade sttv_prob."
    )
