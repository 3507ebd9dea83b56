"""The files that the command writes: checked before the fit, and each written whole."""

import csv
import io
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from sttv_prob.command.flags import flag
from sttv_prob.errors import InputError
from sttv_prob.results.fit import Fit
from sttv_prob.results.pooling.fits import PooledFit

OUTPUTS = ("table", "periods", "figure", "report", "save")


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other) and not one.is_char_device()
    return os.path.realpath(one) == os.path.realpath(other)


def _check_writable(name: str, path: Path) -> None:
    real = Path(os.path.realpath(path))
    if path.is_dir():
        problem = "it is a folder"
    elif path.exists() and not os.access(path, os.W_OK):
        problem = "it is read-only"
    elif path.exists() and not path.is_file():
        return  # a pipe or a device
    elif not real.parent.is_dir():
        problem = f"there is no folder {str(real.parent)!r}"
    elif not os.access(real.parent, os.W_OK | os.X_OK):
        problem = "its folder is read-only"
    else:
        return
    raise InputError(f"Cannot write {flag(name)} {str(path)!r}: {problem}.")


def _check_format(name: str, path: Path) -> None:
    ending = path.suffix.lower()
    if name == "figure":
        from matplotlib.backend_bases import FigureCanvasBase

        known = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"})  # needs LaTeX
        if ending[1:] not in known:
            raise InputError(f"--figure cannot be {ending}. Choose from: {', '.join(known)}.")
    elif name in ("table", "periods") and ending not in ("", ".csv", ".tsv", ".txt", ".xlsx"):
        raise InputError(f"--{name} cannot be {ending}. Choose from: csv, tsv, xlsx.")
    elif name in ("table", "periods") and ending == ".xlsx" and find_spec("openpyxl") is None:
        raise InputError(f'--{name} as .xlsx needs openpyxl: pip install ".[files]". Or use .csv.')


def checked_paths(given: dict[str, Any], source: Path | None) -> dict[str, Path]:
    """The outputs that are asked for, if each can be written without harm."""
    paths: dict[str, Path] = {}
    for name in (name for name in OUTPUTS if name in given):
        path = Path(os.path.expanduser(given[name]))
        if name == "figure" and not path.suffix and not path.is_dir():
            path = path.with_name(f"{path.name}.png")
        inputs = source.rglob("*") if source is not None and source.is_dir() else ()
        parts = (part for part in inputs if part.suffix in (".parquet", ".parq", ".pq"))
        if source is not None and any(_same_file(path, own) for own in (source, *parts)):
            raise InputError(
                f"{flag(name)} {str(path)!r} would overwrite the input file. Choose another name."
            )
        for other, earlier in paths.items():
            if _same_file(path, earlier):
                raise InputError(f"{flag(other)} and {flag(name)} both name {str(path)!r}.")
        _check_writable(name, path)
        _check_format(name, path)
        paths[name] = path
    return paths


def _workbook(table: pd.DataFrame) -> bytes:
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as book:
        table.to_excel(book, sheet_name="effects", index=False)
        for cell in book.sheets["effects"]["A"]:
            cell.data_type = "s"  # a term that begins with = is no formula
    return content.getvalue()


def table_bytes(table: pd.DataFrame, path: Path) -> bytes:
    """A table of effects whose terms a spreadsheet will show as text, and never run."""
    if path.suffix.lower() == ".xlsx":
        return _workbook(table)
    terms = table["term"].str.replace(r"^(\s*[=+\-@])", r"'\1", regex=True)
    text = table.assign(term=terms).to_csv(
        sep="\t" if path.suffix.lower() == ".tsv" else ",",
        index=False,
        lineterminator="\n",
        # A spreadsheet may split at semicolons and tabs too.
        quoting=csv.QUOTE_NONNUMERIC if terms.str.contains("[;\t]").any() else csv.QUOTE_MINIMAL,
    )
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def figure_bytes(fit: Fit | PooledFit, path: Path, **view: Any) -> bytes:
    """The figure of the effects, in the format that the path names."""
    import matplotlib.pyplot as plt

    figure = fit.plot(**view)
    try:
        figure.savefig(content := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    finally:
        plt.close(figure)
    return content.getvalue()
