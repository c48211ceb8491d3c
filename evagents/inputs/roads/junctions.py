"""Where the lines of a layer meet: by the ids of their ends, or else by their places."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from evagents.base.arrays import Floats, Ints

_TOUCH_DEGREES = 1e-5
"""An end this near to another line, about a metre, meets it."""
_SAME_NODE_DEGREES = 5e-4
"""Ends farther apart than this, about 50 m, are not one node."""


class Points(NamedTuple):
    """The points of all lines, line after line. Those with the same `node` are one."""

    line: Ints
    node: Ints
    lonlat: Floats

    @property
    def ends(self) -> Ints:
        """Lines × 2: the positions of the first and the last point."""
        first = np.flatnonzero(np.diff(self.line, prepend=-1))
        return np.column_stack([first, np.append(first[1:], len(self.line)) - 1])


def joined_by_place(lines: np.ndarray) -> Points:
    """Lines meet at the points that they share, and where the end of one touches another."""
    points = _with_near_ends_merged(lines)
    ends = points.ends.ravel()
    ends = ends[np.unique(points.node[ends], return_index=True)[1]]
    tips = shapely.points(points.lonlat[ends])
    tip, line = shapely.STRtree(lines).query(tips, "dwithin", _TOUCH_DEGREES)
    is_new = ~np.isin(points.node[ends[tip]] * len(lines) + line, points.node * len(lines) + points.line)
    if not is_new.any():
        return points
    lines = lines.copy()
    for one, other in zip(tip[is_new], line[is_new], strict=True):
        lines[other] = shapely.snap(lines[other], tips[one], _TOUCH_DEGREES)
    return _with_near_ends_merged(lines)


def _with_near_ends_merged(lines: np.ndarray) -> Points:
    lonlat, line = shapely.get_coordinates(lines, return_index=True)
    # Sorted, so that the numbers of the nodes do not depend on the order of the rows.
    places, place = np.unique(_spots(lonlat), return_inverse=True)
    distinct = np.column_stack([places.real, places.imag])
    ends = np.unique(place[Points(line, place, lonlat).ends])
    near = KDTree(distinct[ends]).sparse_distance_matrix(KDTree(distinct), _TOUCH_DEGREES, output_type="ndarray")
    links = coo_array((np.ones(len(near)), (ends[near["i"]], near["j"])), shape=(len(places), len(places)))
    node = connected_components(links, directed=False)[1].astype(np.int64)
    first = np.unique(node, return_index=True)[1]
    return Points(line, node[place] + 1, distinct[first[node[place]]])


def joined_by_id(lines: np.ndarray, ids: Ints) -> Points | None:
    """Lines meet where their ends have the same id; None if the ids are at odds with the places.

    `ids` is lines × 2, counted from 0. The lines are turned to run from their first id to their second, and the points
    between get negative numbers.
    """
    lonlat, line = shapely.get_coordinates(lines, return_index=True)
    ends = Points(line, line, lonlat).ends
    spot = pd.factorize(_spots(lonlat[ends.ravel()]))[0].reshape(-1, 2)
    # A node lies at the end that its lines have in common.
    pairs = ids[:, :, None] * spot.size + spot[:, None, :]
    _, pair, times = np.unique(pairs.ravel(), return_inverse=True, return_counts=True)
    votes = times[pair].reshape(-1, 2, 2)
    is_turned = votes[:, 0, 1] + votes[:, 1, 0] > votes[:, 0, 0] + votes[:, 1, 1]
    lonlat = shapely.get_coordinates(np.where(is_turned, shapely.reverse(lines), lines))

    places = pd.DataFrame(lonlat[ends.ravel()]).groupby(ids.ravel()).transform("first").to_numpy()
    is_astray = np.hypot(*(places - lonlat[ends.ravel()]).T) > _SAME_NODE_DEGREES
    if is_astray.mean() > 0.02 or (len(lines) > 2 and ids.max() + 1 == ids.size):
        return None
    node = -1 - np.arange(len(line))
    node[ends.ravel()], lonlat[ends.ravel()] = ids.ravel(), places
    return Points(line, node, lonlat)


def has_twin(points: Points) -> np.ndarray:
    """Which lines have another that runs the same course the other way."""
    tail, head = points.node[points.ends].T
    length = shapely.length(shapely.linestrings(points.lonlat, indices=points.line)).round(6)
    along, against = (pd.MultiIndex.from_arrays([*ends, length]) for ends in ((tail, head), (head, tail)))
    return along.isin(against) & (tail != head)


def _spots(lonlat: Floats) -> np.ndarray:
    """Places to the centimetre, each as one number."""
    return lonlat[:, 0].round(7) + 1j * lonlat[:, 1].round(7)
