"""Excel workbooks. A sheet is laid out like delimited text, but its cells have types."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from numbers import Real
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from sttv_prob.data.files import footer, heading
from sttv_prob.data.files.meaning import interpret
from sttv_prob.data.files.table import Options, Table, find_sheet, missing_extra
from sttv_prob.errors import InputError

_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>]*)><f(?:[^>]*/>|[^<]*</f>)(?:<v>([^<]*))?')


def _cell(value: Any) -> Any:
    """A number as it is, and anything else as the text that reads back as it."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    return value if isinstance(value, Real) and not isinstance(value, bool) else str(value)


def _rows(book: pd.ExcelFile, sheet: str, count: int | None = None) -> pd.DataFrame:
    grid = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=count)
    values = np.frompyfunc(_cell, 1, 1)(grid.to_numpy(dtype=object))
    return pd.DataFrame(values, pd.RangeIndex(1, len(grid) + 1), dtype=object)


def _choose_sheet(book: pd.ExcelFile, sheet: str | int | None) -> str:
    names = book.sheet_names
    if sheet is not None:
        return find_sheet(sheet, names)
    filled = {name: (_rows(book, name, heading.HEAD) != "").sum(axis=1) for name in names}
    tables = [name for name in names if (filled[name] > 1).sum() > 1]
    if len(tables) > 1:
        raise InputError(
            f"The workbook has tables on the sheets {tables}. Choose one, as in "
            f'sheet="{tables[0]}".'
        )
    return tables[0] if tables else max(names, key=lambda name: filled[name].sum())


def _sheet_xml(archive: zipfile.ZipFile, sheet: str) -> bytes:
    book, links = (
        ElementTree.fromstring(archive.read(name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    entry = next(e for e in book.iterfind("{*}sheets/{*}sheet") if e.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(e.attrib["Target"] for e in links if e.get("Id") == link)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _without_values(content: bytes, sheet: str) -> Iterator[tuple[Any, str]]:
    """The ranges of cells that show a value and hold none, each with its cause and remedy."""
    from openpyxl.worksheet.cell_range import CellRange

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        xml = _sheet_xml(archive, sheet)
        stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    for place in map(bytes.decode, re.findall(rb'<mergeCell ref="(\w+:\w+)"', xml)):
        remedy = "Only the first holds the value: unmerge them, and fill in each."
        yield CellRange(place), f"merged cells ({place}). {remedy}"
    results: dict[bytes, dict[int, bytes]] = {}
    for letters, row, kind, value in _FORMULA.findall(xml) if b"<f" in xml else ():
        if value or b't="str"' not in kind:  # the result "" is a result
            results.setdefault(letters, {})[int(row)] = value
    for letters, by_row in results.items():
        # Some programs that write formulas store a zero for each result.
        placeholders = stale and set(by_row.values()) == {b"0"}
        if rows := [row for row, value in by_row.items() if placeholders or not value]:
            first, last = (f"{letters.decode()}{row}" for row in (rows[0], rows[-1]))
            remedy = "Open the workbook in Excel or LibreOffice, and save it again."
            problem = f"formulas that were never calculated, such as {first}. {remedy}"
            yield CellRange(f"{first}:{last}"), problem


def read(content: bytes, options: Options, table: Table) -> None:
    """Read one sheet into the table."""
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    try:
        with pd.ExcelFile(io.BytesIO(content), engine) as book:
            table.facts["sheet"] = _choose_sheet(book, options.sheet)
            grid = _rows(book, table.facts["sheet"])
        empty = list(_without_values(content, table.facts["sheet"])) if engine == "openpyxl" else []
    except ImportError:
        raise missing_extra("Excel workbooks", engine) from None
    except InputError:
        raise
    except Exception as error:  # each engine has errors of its own
        raise InputError(
            f"The file is not an .xlsx or .xls workbook, or is damaged or locked by a password "
            f"({error}). Save its table as .xlsx or CSV."
        ) from None
    head = grid.iloc[: heading.HEAD + (options.header or 0)].fillna("#N/A").to_numpy()
    top = heading.find_heading([[str(c).strip() for c in row] for row in head], options, table)
    body = footer.without_empty_rows(grid.iloc[top.first_data_row :])
    body, named = heading.name_body(footer.without_footer(body, options, table), top, table)
    interpret(body, options, table)
    for place, problem in empty:
        for at in set(named).intersection(range(place.min_col - 1, place.max_col)):
            if body.index.isin(range(place.min_row, place.max_row + 1)).any():
                table.doubts.setdefault(named[at], f"Column {named[at]!r} has {problem}")
