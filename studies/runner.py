"""Seeded, parallel, resumable replicates: each is saved as it ends, and is never run twice."""

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sttv_prob as sttv
from sttv_prob.parallel import run_tasks

ROOT = Path(__file__).resolve().parent
RESULTS, FIGURES = ROOT / "results", ROOT.parent / "docs" / "figures"
Key = tuple[Any, ...]
Arrays = dict[str, Any]


def arguments(description: str | None, replicates: int) -> argparse.ArgumentParser:
    """The options that every study takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 for every core")
    parser.add_argument("--cache", type=Path, default=ROOT / "replicates", help="delete to rerun")
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--figures", type=Path, default=FIGURES)
    return parser


def seed_of(*labels: object) -> list[int]:
    """A seed that depends on the labels alone, and not on the order or number of replicates."""
    return [zlib.crc32(str(label).encode()) for label in labels]


def _path(folder: Path, key: Key) -> Path:
    return folder / ("_".join(map(str, key)) + ".npz")


def _run_one(key: Key, function: Callable[..., Arrays], folder: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sttv.SttvWarning)  # every fit counts, warned of or not
        arrays = function(*key)
    draft = _path(folder, key).with_suffix(".part")
    with draft.open("wb") as file:
        np.savez(file, **arrays)
    draft.replace(_path(folder, key))


def run(
    function: Callable[..., Arrays],
    keys: Iterable[Key],
    folder: Path,
    jobs: int,
    progress: bool | None = None,
) -> dict[Key, Arrays]:
    """``function(*key)`` for each key, stacked over the key's last part, the replicate's number.

    A later replicate may leave out some of what the first one has.
    """
    keys = list(keys)
    folder.mkdir(parents=True, exist_ok=True)
    waiting = sorted((k for k in keys if not _path(folder, k).exists()), key=lambda k: k[-1])
    run_tasks(
        partial(_run_one, function=function, folder=folder), waiting, folder.name, jobs, progress
    )
    cells: dict[Key, list[Arrays]] = {}
    for key in keys:
        with np.load(_path(folder, key)) as saved:
            cells.setdefault(key[:-1], []).append(dict(saved))
    return {
        cell: {name: np.array([one[name] for one in found if name in one]) for name in found[0]}
        for cell, found in cells.items()
    }


def curves(table: pd.DataFrame, *columns: str) -> Arrays:
    """Columns of a table of effects, each as (terms, times)."""
    return {name: table[name].to_numpy().reshape(table["term"].nunique(), -1) for name in columns}


def write_table(rows: list[dict[str, Any]], folder: Path, name: str) -> pd.DataFrame:
    """Save a table of results, and print it."""
    table = pd.DataFrame(rows)
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{name}.csv", index=False, float_format="%.4g")
    print(f"\n{name}\n{table.to_string(index=False, float_format='{:.3g}'.format)}")
    return table
