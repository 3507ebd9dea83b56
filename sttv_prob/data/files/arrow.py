"""Split a large, regular file with PyArrow, which codes the labels as it goes."""

import re
from collections.abc import Collection

import pandas as pd

from sttv_prob.data.files.fields import Body


def parse(
    body: Body, types: list[str], markers: Collection[str], decimal: str
) -> pd.DataFrame | None:
    """The columns by position, each "numbers" (if all its cells are), "labels" or "text".

    Gives None without PyArrow, and for uneven rows or padded quotes, which pandas takes.
    """
    try:
        import pyarrow as pa
        from pyarrow import csv
    except ImportError:
        return None
    padded = re.compile(re.escape(body.separator.encode()) + b' +"')
    if body.separator == " " or padded.search(body.text, body.start, body.start + 200_000):
        return None
    fixed = {"labels": pa.dictionary(pa.int32(), pa.string()), "text": pa.string()}
    try:
        columns = csv.read_csv(
            pa.py_buffer(body.text)[body.start :],
            csv.ReadOptions(column_names=list(map(str, range(body.width)))),
            csv.ParseOptions(
                delimiter=body.separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            csv.ConvertOptions(
                column_types={str(at): fixed[t] for at, t in enumerate(types) if t in fixed},
                null_values=list(markers),
                decimal_point=decimal,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    frame = columns.to_pandas()
    frame.columns = pd.RangeIndex(body.width)
    frame.index = pd.RangeIndex(body.first_row, body.first_row + len(frame))
    return frame
