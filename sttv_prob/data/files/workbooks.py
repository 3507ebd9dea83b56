"""Excel workbooks. A sheet is laid out like delimited text, but its cells have types."""

import datetime
import io
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data.files import layout
from sttv_prob.data.files.meaning import interpret
from sttv_prob.data.files.table import Options, Table, missing_extra
from sttv_prob.errors import InputError, unknown_name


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
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        by_name = {name.strip().casefold(): name for name in names}
        known = by_number | by_name if isinstance(sheet, str) else by_name | by_number
        if (found := known.get(str(sheet).strip().casefold())) is None:
            raise unknown_name("sheet", sheet, names)
        return found
    filled = {name: (_rows(book, name, layout.HEAD) != "").sum(axis=1) for name in names}
    tables = [name for name in names if (filled[name] > 1).sum() > 1]
    if len(tables) > 1:
        raise InputError(
            f"The workbook has tables on the sheets {tables}. Choose one, as in "
            f'sheet="{tables[0]}".'
        )
    return tables[0] if tables else max(names, key=lambda name: filled[name].sum())


def read(content: bytes, options: Options, table: Table) -> None:
    """Read one sheet into the table."""
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    try:
        with pd.ExcelFile(io.BytesIO(content), engine) as book:
            table.facts["sheet"] = _choose_sheet(book, options.sheet)
            grid = _rows(book, table.facts["sheet"])
    except ImportError:
        raise missing_extra("Excel workbooks", engine) from None
    except InputError:
        raise
    except Exception as error:  # each engine has errors of its own
        raise InputError(
            f"The file is not an .xlsx or .xls workbook, or is damaged or locked by a password "
            f"({error}). Save its table as .xlsx or CSV."
        ) from None
    head = grid.iloc[: layout.HEAD + (options.header or 0)].fillna("#N/A").to_numpy()
    heading = layout.find_heading([[str(c).strip() for c in row] for row in head], options, table)
    body = layout.without_empty_rows(grid.iloc[heading.first_data_row :])
    body = layout.without_footer(body, options, table)
    interpret(layout.name_columns(body, heading.names, table), options, table)
