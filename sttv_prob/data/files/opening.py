"""`read_table`: unpack a file, tell its format from its content, and hand it to a reader."""

import bz2
import gzip
import io
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sttv_prob.data.files import delimited, typed, workbooks
from sttv_prob.data.files.table import Options, Table
from sttv_prob.errors import InputError, SttvWarning, unknown_name, warn

# Each is long enough that no name of a first column begins with it.
_SIGNATURES = {
    rb"PAR1[\x00-\x08\x0e-\x1f]": "Parquet",
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00": "Stata",
    rb"\$FL[23]@\(#\)": "SPSS",
    rb"(?s).{200,520}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T\s*A": "SPSS portable",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    rb"\0{12}\xc2\xea\x81\x60": "SAS",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "Excel",
}
_FOREIGN = {
    rb"RD[AX]\d\n[AX]\n|X\n\0\0": "R data",
    rb"%PDF-\d": "a PDF document",
    rb"ARROW1\0": "an Arrow file",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
    rb'(\[\s*)?\{\s*"|\[\s*\n': "JSON",
    rb"(?i)<!doctype|<html[\s>]|<\?xml": "a web page or XML",
}


def _unzip(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return content  # a workbook
        if len(names) != 1:
            raise InputError(f"The archive holds {names[:8]}. Unpack it and name one file.")
        return archive.read(names[0])


_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]1AY&SY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
    rb"PK\x03\x04": _unzip,
}


def _content(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}.") from None
    try:
        for signature, unpack in 2 * [*_UNPACKERS.items()]:  # one may hold another
            if re.match(signature, content):
                content = unpack(content)
    except InputError:
        raise
    except (
        OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile
    ) as error:  # fmt: skip
        raise InputError(f"{path.name!r} is damaged, cut short or locked: {error}.") from None
    return content


def _format(path: Path, content: bytes) -> str:
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, content):
            return kind
    for signature, kind in _FOREIGN.items():
        if re.match(signature, content):
            raise InputError(f"{path.name!r} is {kind}, not a table. Save the table as CSV.")
    return "text"


def open_table(path: str | os.PathLike[str], options: Options) -> Table:
    """Read every column of a file. The caller asks the table to vouch for those that it uses."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be the path of a file, not {type(path).__name__}.")
    path = Path(os.path.expanduser(path))
    content = _content(path)
    kind = _format(path, content)
    table = Table(facts={"format": kind})
    if options.sheet is not None and kind not in ("Excel", "SAS transport"):
        raise InputError(
            f"`sheet` is for workbooks and xpt files, and {path.name!r} is a {kind} file."
        )
    if kind == "text":
        delimited.read(content, options, table)
    elif kind == "Excel":
        workbooks.read(content, options, table)
    else:
        typed.read(content, kind, path, options, table)
    if table.frame.empty:
        raise InputError(f"{path.name!r} has no rows of data.")
    for name in options.markers.by_column:
        find_column(name, list(table.frame))
    return table


def find_column(name: str, known: Sequence[str]) -> str:
    """The column of that name, in any letter case if that leaves no doubt."""
    wanted = unicodedata.normalize("NFC", str(name)).strip()
    found = [column for column in known if column.casefold() == wanted.casefold()]
    if wanted in found:
        return wanted
    if len(found) > 1:
        raise InputError(f"{name!r} could be any of the columns {found}. Give its letter case.")
    if not found:
        raise unknown_name("column", name, known)
    return found[0]


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    dates: str | None = None,
    missing_values: Iterable[Any] | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a table from delimited text, Excel, Stata, SAS, SPSS or Parquet, compressed or not.

    The file settles what it can. Where it could be read in two ways, the error names the keyword
    that decides.

    Parameters
    ----------
    path : str or path
        The file. Its format is told from its content.
    columns : str or list of str, optional
        The columns to keep, in any letter case. Doubts about others do not matter then.
    sheet : str or int, optional
        A workbook's sheet, or an xpt file's data set, by name or by number from 1.
    encoding : str, optional
        Such as "cp1250", for text that is neither Unicode nor Western European.
    separator : str, optional
        Between fields, such as ";" or "tab".
    decimal : str, optional
        "." or ",". The other, a space or an apostrophe may group thousands.
    header : int, optional
        The row that holds the column names, from 1, as a spreadsheet numbers it.
    footer : int, optional
        How many filled rows at the end are not data. By default, notes and totals.
    dates : str, optional
        "dmy", "mdy" or "ymd", or "text" to leave dates as they are written.
    missing_values : list or dict, optional
        What else stands for a missing value, beside an empty cell, NA, N/A, n/a, ., #N/A, #NULL!,
        NaN, nan and <NA>. Give a code by column, as in ``{"nodes": [9]}``, with "*" for every
        column. An empty list leaves only the empty cell.
    labels : bool
        Give value labels as categoricals in the order of their codes. False gives codes.

    Returns
    -------
    DataFrame
        Numbers, booleans, dates and trimmed text. ``attrs["read"]`` says how the file was read.
        ``attrs["labels"]``, ``["value_labels"]`` and ``["units"]`` hold what the file says of its
        columns, which `fit` passes on to its sentences, plots and report.

    Raises
    ------
    InputError
        For a file that is missing, damaged or ambiguous.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("study.csv").write_text("Study 7\\n\\nyears;died\\n1,5;1\\n12,25;0\\n")
    >>> data = sttv.read_table("study.csv")
    >>> data
       years  died
    0   1.50     1
    1  12.25     0
    >>> data.attrs["read"]["left out"]
    '2 rows above the header'
    """
    options = Options(
        sheet, encoding, separator, decimal, header, footer, dates, missing_values, labels
    )
    table = open_table(path, options)
    frame = table.frame
    if columns is not None:
        wanted = [columns] if isinstance(columns, str) else columns
        frame = frame[list(dict.fromkeys(find_column(name, list(frame)) for name in wanted))]
    remedy = " If the column is not needed, name the others in `columns`." * (columns is None)
    for message in table.vouch_for(frame, remedy):
        warn(message, SttvWarning)
    frame.index = pd.RangeIndex(len(frame))
    frame.attrs["read"] = table.facts
    return table.description.attach(frame)
