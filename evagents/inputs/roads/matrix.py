"""A user's own travel times, in place of the shortest paths."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from evagents.base import limits
from evagents.base.arrays import Floats
from evagents.base.errors import InputError, count
from evagents.files.reader import read_table
from evagents.files.source import check_size, existing
from evagents.files.table import Table

_NODE, _STATION, _MINUTES = ("node", "corner", "from_id"), ("station", "station_id", "to_id"), ("travel_min", "minutes")


def read_matrix(path: Path, nodes: pd.Series, stations: pd.Series) -> tuple[Floats, list[str]]:
    """Minutes as corners × stations, from a table (long or wide) or a .npy array in the city's order."""
    shape = len(nodes), len(stations)
    limits.enforce(
        "Pairs in a travel-time matrix", shape[0] * shape[1], limits.LISTED_PAIRS, "Use the roads' own times."
    )
    if existing(path).suffix.lower() == ".npy":
        return _array(path, shape), []
    table = read_table(path, [*_NODE, *_STATION, *_MINUTES, *stations])
    table.refuse_ragged()
    if table.find(*_NODE) is None:
        raise InputError(
            f"{path.name} needs columns node, station and travel_min; or node and a column per station id."
        )
    corner = pd.Index(nodes.astype(str)).get_indexer(table.text(*_NODE))
    matrix, known = np.full(shape, np.inf), corner >= 0
    column = table.find(*_MINUTES)
    if column and table.find(*_STATION):
        station = pd.Index(stations).get_indexer(table.text(*_STATION))
        known &= station >= 0
        matrix[corner[known], station[known]] = _minutes(table, column)[known]
    else:
        station = np.zeros(len(corner), dtype=int)
        for j, name in enumerate(stations):
            matrix[corner[known], j] = _minutes(table, name if name in table.frame else table.require(name))[known]
    twice = pd.DataFrame({"corner": corner, "station": station}, index=table.frame.index).duplicated() & known
    table.refuse(twice, table.find(*_NODE), "an earlier row gives the same times. Keep one.")
    if (unused := np.flatnonzero(np.isinf(matrix).all(axis=0))).size:
        raise InputError(f'{path.name} has no time to station "{stations.iloc[unused[0]]}". Check its ids and nodes.')
    notes = table.notes
    if not known.all():
        notes.append(f"{path.name}: ignored {count((~known).sum(), 'row')} for corners or stations not in the city.")
    if gaps := np.isinf(matrix).sum():
        notes.append(f"{path.name}: {count(gaps, 'pair')} without a time count as having no route.")
    return matrix, notes


def _minutes(table: Table, column: str) -> Floats:
    minutes = table.numbers(column, small=True)
    no_route = table.blank(column) | table.text(column).str.lower().isin(["inf", "infinity"])
    table.refuse(~(minutes >= 0) & ~no_route, column, "give minutes of 0 or more, or nothing for no route.")
    return minutes.fillna(np.inf).to_numpy()


def _array(path: Path, shape: tuple[int, int]) -> Floats:
    check_size(path.name, path.stat().st_size, 8 * limits.LISTED_PAIRS)
    try:
        matrix = np.array(np.load(path, allow_pickle=False, mmap_mode="r"), dtype=float)
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"{path.name} is not a NumPy array of numbers ({error}).") from None
    if matrix.shape != shape:
        raise InputError(f"{path.name} has shape {matrix.shape}, but the city's corners × stations are {shape}.")
    return matrix
