"""Formats that declare the types of their columns: Stata, SAS, SPSS and Parquet."""

import io
import re
import tempfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data.files import heading, missing
from sttv_prob.data.files.meaning import interpret
from sttv_prob.data.files.stored_dates import as_dates
from sttv_prob.data.files.table import Options, Table, find_sheet, missing_extra
from sttv_prob.data.labels import text_of
from sttv_prob.data.table import as_typed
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


def _one_member(content: bytes, options: Options, table: Table) -> bytes:
    """A transport file of the chosen data set alone. The reader would run on into the next."""
    if len(content) % 80:  # the format stores no count of rows
        raise ValueError("its last record is incomplete")
    found = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}", content)
    starts = {m.start(): 8 if m[1] == b"ER" else 32 for m in found if m.start() % 80 == 0}
    names = [content[at + 168 :][:size].decode("latin-1").strip() for at, size in starts.items()]
    if options.sheet is None and len(names) > 1:
        raise InputError(
            f'The file has the data sets {names}. Choose one, as in sheet="{names[0]}".'
        )
    if options.sheet is None:
        return content
    table.facts["data set"] = name = find_sheet(options.sheet, names)
    edges, at = [*starts, len(content)], names.index(name)
    return content[: edges[0]] + content[edges[at] : edges[at + 1]]


def _statistical(
    content: bytes, kind: str, path: Path, options: Options, table: Table
) -> tuple[pd.DataFrame, Labels]:
    import pyreadstat

    if kind == "SAS transport":
        content = _one_member(content, options, table)
    # Its own conversion knows few formats, and fails on a date such as 9999-12-31.
    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    if options.encoding is not None:
        settings["encoding"] = options.encoding
    with tempfile.TemporaryDirectory() as folder:  # the reader takes a path, and no gzip
        (unpacked := Path(folder, "table")).write_bytes(content)
        frame, about = getattr(pyreadstat, _READERS[kind])(str(unpacked), **settings)
    for name, text in about.column_names_to_labels.items():
        column, shown_as = _plain(frame[name]), about.original_variable_types.get(name) or ""
        if about.readstat_variable_types.get(name) == "float":
            column = as_typed(column)
        frame[name] = as_dates(column, shown_as, kind.split()[0])
        if text and text.strip():
            table.description.labels[name] = " ".join(text.split())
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
        return pd.Series(np.array(column.where(column.notna(), None), "M8[us]"), column.index)
    if kind in ("decimal", "floating", "mixed-integer-float", "boolean"):
        return column.astype("boolean" if kind == "boolean" else float)
    return column.map(str, na_action="ignore").astype(object)


def _apply_labels(name: str, labels: Mapping[Any, str], options: Options, table: Table) -> None:
    """Make a categorical of a column whose codes all have labels, and else describe the codes."""
    column, absent = table.frame[name], options.markers.given(name)
    if column.dtype.kind in "mM":
        return
    if unknown := [code for code, text in labels.items() if text.strip() in absent]:
        table.frame[name] = column = column.mask(column.isin(unknown))
    present = sorted(column.dropna().unique().tolist())
    named = {code: labels[code].strip() for code in present if labels.get(code, "").strip()}
    if not named:
        return
    if options.labels and len(named) == len(present):
        uses = Counter(named.values())
        named = {
            c: text if uses[text] == 1 else f"{text} ({text_of(c)})" for c, text in named.items()
        }
        table.codes[name] = column
        table.frame[name] = pd.Categorical(column.map(named), list(named.values()))
        return
    table.description.value_labels[name] = {text_of(code): text for code, text in named.items()}
    if options.labels:
        odd = min([code for code in present if code not in named], list(named), key=len)
        unknown = [code for code, text in named.items() if heading.means_unknown(text)]
        table.cautions[name] = (
            f"Column {name!r} has labels for only some of its values, {named}, so it keeps its "
            "codes. If a code stands for a missing value, name it, as in "
            f"{missing.advice(name, unknown or odd[-1:])}."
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
    except InputError:
        raise
    except Exception as error:  # each reader has errors of its own
        raise InputError(
            f"Cannot read {path.name!r} as a {kind} file: {error}. It may be damaged or cut short"
            + (", or need its `encoding` named." if kind != "Parquet" else ".")
        ) from None
    names = list(frame.columns)
    frame = pd.DataFrame({at: _plain(column) for at, (_, column) in enumerate(frame.items())})
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    interpret(heading.name_columns(frame, names, table)[0], options, table, declared=True)
    for name in labels:
        if name in table.frame:
            _apply_labels(name, labels[name], options, table)
