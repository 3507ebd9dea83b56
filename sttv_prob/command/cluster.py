"""A folder of Parquet files as a Dask frame, and the scheduler that works on it."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from sttv_prob.data.files.table import Table
from sttv_prob.errors import InputError

_INSTALL = 'needs Dask. In the folder of sttv_prob\'s source, run: pip install ".[cluster]"'


def connection(address: str | None, source: Path) -> AbstractContextManager[Any]:
    """A client of the scheduler at this address, if one is given."""
    if address is None:
        return nullcontext()
    if not source.is_dir():
        raise InputError("--scheduler is for a folder of Parquet files that its workers can read.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"--scheduler {_INSTALL}") from None
    try:
        return Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the scheduler {address!r}: {error}.") from None


def open_folder(folder: Path) -> tuple[Table, Any]:
    """A table of the first rows, which show the columns and their types, and the Dask frame."""
    try:
        import dask.dataframe
    except ImportError:
        raise InputError(f"Reading a folder {_INSTALL}") from None
    try:
        whole = dask.dataframe.read_parquet(folder.resolve(), index=False)
        heads = (part.head(1000, npartitions=-1) for part in whole.partitions)
        first = next((head for head in heads if len(head)), None)
    except (OSError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"Cannot read {str(folder)!r} as a folder of Parquet files: {cause}."
        ) from None
    if first is None:
        raise InputError(f"The folder {str(folder)!r} has no Parquet file with rows.")
    return Table(first, {"format": f"Parquet, in {whole.npartitions:,} partitions"}), whole
