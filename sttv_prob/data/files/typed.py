"""Formats that declare the types of their columns: Stata, SAS, SPSS and Parquet."""

import io
import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sttv_prob.data.files import layout
from sttv_prob.data.files.meaning import interpret
from sttv_prob.data.files.table import Options, Table, missing_extra
from sttv_prob.errors import InputError

Labels = Mapping[str, Mapping[Any, str]]  # by column, then by code
_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    stored = pyarrow.parquet.ParquetFile(io.BytesIO(content)).read()
    frame = stored.to_pandas(date_as_object=False, integer_object_nulls=True)
    return frame.reset_index(drop=not any(frame.index.names))


def _statistical(
    content: bytes, kind: str, path: Path, options: Options, table: Table
) -> tuple[pd.DataFrame, Labels]:
    import pyreadstat

    if kind == "SAS transport" and len(content) % 80:  # the format stores no count of rows
        raise ValueError("its last record is incomplete")
    settings: dict[str, Any] = {"dates_as_pandas_datetime": True}
    if options.encoding is not None:
        settings["encoding"] = options.encoding
    with tempfile.TemporaryDirectory() as folder:  # the reader takes a path, and no gzip
        (unpacked := Path(folder, "table")).write_bytes(content)
        frame, about = getattr(pyreadstat, _READERS[kind])(str(unpacked), **settings)
    if about.file_encoding:
        table.facts["encoding"] = about.file_encoding.lower()
    labels = about.variable_value_labels
    catalogs = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    if kind.startswith("SAS") and (catalog := next(filter(Path.is_file, catalogs), None)):
        formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
        labels = {n: formats[f] for n, f in about.variable_to_label.items() if f in formats}
        table.facts["catalog"] = catalog.name
    return frame, labels


def _plain(column: pd.Series) -> pd.Series:
    """Text as cells, and other Python objects as the type that they share."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind in ("string", "empty"):
        return column.astype(object)
    if column.dtype != object:
        return column
    if kind == "integer":
        return column.astype("Int64" if column.dropna().abs().max() >= 2**53 else float)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column)
    if kind in ("decimal", "floating", "mixed-integer-float", "boolean"):
        return column.astype("boolean" if kind == "boolean" else float)
    return column.map(str, na_action="ignore").astype(object)


def _apply_labels(name: str, labels: Mapping[Any, str], table: Table) -> None:
    column = table.frame[name]
    present = sorted(column.dropna().unique().tolist())
    named = {code: labels[code].strip() for code in present if labels.get(code, "").strip()}
    if named and len(named) == len(present):
        uses = Counter(named.values())
        named = {
            c: text if uses[text] == 1 else f"{text} ({str(c).removesuffix('.0')})"
            for c, text in named.items()
        }
        table.codes[name] = column
        table.frame[name] = pd.Categorical(column.map(named), list(named.values()))
    elif named:
        table.cautions[name] = (
            f"Column {name!r} has labels for only some of its values, {named}, so it keeps its "
            "codes. If a code stands for a missing value, list it in `missing_values`."
        )


def read(content: bytes, kind: str, path: Path, options: Options, table: Table) -> None:
    """Read a file of one of these formats into the table."""
    labels: Labels = {}
    try:
        if kind == "Parquet":
            frame = _parquet(content)
        else:
            frame, labels = _statistical(content, kind, path, options, table)
    except ImportError:
        package = "pyarrow" if kind == "Parquet" else "pyreadstat"
        raise missing_extra(f"{kind} files", package) from None
    except Exception as error:  # each reader has errors of its own
        raise InputError(
            f"Cannot read {path.name!r} as a {kind} file: {error}. It may be damaged or cut short"
            + (", or need its `encoding` named." if kind != "Parquet" else ".")
        ) from None
    names = list(frame.columns)
    frame = pd.DataFrame({at: _plain(column) for at, (_, column) in enumerate(frame.items())})
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    interpret(layout.name_columns(frame, names, table), options, table, declared=True)
    for name in labels if options.labels else ():
        if name in table.frame:
            _apply_labels(name, labels[name], table)
