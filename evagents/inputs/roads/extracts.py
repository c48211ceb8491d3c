"""From raw ways to corners and streets. Segments are timed first and joined afterwards, so that no time changes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from evagents.base import limits
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, count
from evagents.files.cache import Prepared
from evagents.inputs.geography import globe
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.simplify import Chains, chains
from evagents.inputs.roads.streets import finished, imputed_kph, no_roads
from evagents.inputs.roads.ways import CLIP_ADVICE, Ways

_BYTES_PER_SEGMENT = 400


class _Segments(NamedTuple):
    """Directed steps between points. `side` is 0 along the way's nodes and 1 against them."""

    tail: Ints
    head: Ints
    way: Ints
    side: Ints


def prepare_ways(ways: Ways, source: str, area: shapely.Geometry | None, *, service_roads: bool) -> Prepared:
    """The corners and streets that a car may drive inside the area."""
    if len(ways.lon) and np.isnan(ways.lon).all():
        raise InputError(
            f'{source} has roads but not their nodes. In Overpass, end the query with "out geom;" and export it again.'
        )
    inside = ~np.isnan(ways.lon)
    if area is not None:
        shapely.prepare(area)
        inside = shapely.intersects_xy(area, ways.lon, ways.lat)
    allowed, notes = _allowed(ways, inside, source, service_roads)
    points, segments = _segments(ways, inside, allowed)
    if points.empty:
        raise no_roads(source, clipped=area is not None)
    limits.enforce(f"{source}: points of road", len(points), limits.ROAD_POINTS, CLIP_ADVICE)
    limits.need_memory(source, _BYTES_PER_SEGMENT * len(segments.tail), CLIP_ADVICE)
    # Deleting a road in an editor leaves its corners, so that stations and demand stay where they were.
    joined = chains(segments.tail, segments.head, points["node"].isin(ways.pinned).to_numpy())
    streets = _streets(ways, points, segments, joined)
    extent = pd.DataFrame({"lon": ways.lon[inside], "lat": ways.lat[inside]})
    return finished(source, points.iloc[joined.corners], streets, ways.notes + notes, places=ways.places, extent=extent)


def _allowed(ways: Ways, inside: np.ndarray, source: str, service_roads: bool) -> tuple[np.ndarray, list[str]]:
    """Ways × sides: where a car may drive. And notes on what is left out."""
    is_wanted = np.array([meaning.is_wanted(tags, service_roads) for tags in ways.styles], dtype=bool)[ways.style]
    is_wanted &= np.bincount(ways.way[inside], minlength=len(ways.style)) > 0
    directions = np.array([meaning.directions(tags) for tags in ways.styles], dtype=bool).reshape(-1, 2)
    allowed = directions[ways.style] & is_wanted[:, None]
    is_open = np.asarray(allowed.any(axis=1))
    notes = []
    if closed := (is_wanted & ~is_open).sum():
        notes.append(f"{source}: left out {count(closed, 'road')} closed to cars.")
    if gaps := is_open[np.unique(ways.way[np.isnan(ways.lon)])].sum():
        notes.append(f"{source}: {count(gaps, 'road')} had nodes missing from the data, and lost those stretches.")
    return allowed, notes


def _segments(ways: Ways, inside: np.ndarray, allowed: np.ndarray) -> tuple[pd.DataFrame, _Segments]:
    """The points that are driven over (`lon`, `lat`, `node`), and the segments between them."""
    usable = inside & allowed[ways.way].any(axis=1)
    is_step = usable[:-1] & usable[1:] & (np.diff(ways.way) == 0) & (ways.node[:-1] != ways.node[1:])
    step = np.flatnonzero(is_step)
    rows = np.column_stack([step, step + 1]).ravel()
    point, ids = pd.factorize(ways.node[rows])
    row = np.empty(len(ids), dtype=np.int64)
    row[point] = rows
    points = pd.DataFrame({"lon": ways.lon[row], "lat": ways.lat[row], "node": ids})

    which, side = np.nonzero(allowed[ways.way[step]])
    tail, head, way = point[2 * which + side], point[2 * which + 1 - side], ways.way[step[which]]
    # A graph lists its edges by tail. Sums in that order give an extract and its graph the very same speeds.
    order = np.lexsort((side, way, tail))
    order = order[np.argsort(pd.factorize(tail[order] * len(ids) + head[order])[0], kind="stable")]
    return points, _Segments(tail[order], head[order], way[order], side[order])


def _streets(ways: Ways, points: pd.DataFrame, segments: _Segments, joined: Chains) -> pd.DataFrame:
    lon, lat = points["lon"].to_numpy(), points["lat"].to_numpy()
    tail, head, style = segments.tail, segments.head, ways.style[segments.way]
    length = globe().inv(lon[tail], lat[tail], lon[head], lat[head])[2]
    kinds = pd.Categorical([tags["highway"] for tags in ways.styles])
    stated = _stated_kph(ways.styles)[style, segments.side]
    kph = imputed_kph(stated, length, kinds[style])
    stops = np.array([[meaning.can_stop(tags, kph) for kph in (0, meaning.EXPRESSWAY_KPH)] for tags in ways.styles])
    stoppable = stops[style, (kph >= meaning.EXPRESSWAY_KPH).astype(int)]
    has_kerb = np.array([meaning.can_park(tags) for tags in ways.styles])[style]

    start, street = joined.start[:-1], np.repeat(np.arange(len(joined.start) - 1), np.diff(joined.start))

    def total(values: Floats) -> Floats:
        return np.bincount(street, values[joined.segment])

    def first_in_alphabet(words: pd.Categorical) -> pd.Index:
        codes = np.where(words.codes < 0, len(words.categories), words.codes)
        return pd.Index([*words.categories, ""])[np.minimum.reduceat(codes[joined.segment], start)]

    first, last = joined.segment[start], joined.segment[joined.start[1:] - 1]
    course = np.insert(head[joined.segment], start, tail[first])
    lines = shapely.linestrings(lon[course], lat[course], indices=np.insert(street, start, street[start]))
    return pd.DataFrame(
        {
            "tail": np.searchsorted(joined.corners, tail[first]),
            "head": np.searchsorted(joined.corners, head[last]),
            "minutes": total(3.6 * length / kph) / 60,
            "length_m": total(length),
            "imputed_m": total(length * np.isnan(stated)),
            "stoppable": total(~stoppable) == 0,
            "kerb": total(~has_kerb) == 0,
            "highway": first_in_alphabet(kinds[style]),
            "name": first_in_alphabet(pd.Categorical([name or None for name in ways.name])[segments.way]),
            "line": shapely.to_wkb(lines),
        }
    )


def _stated_kph(styles: list[dict[str, str]]) -> Floats:
    """Styles × sides; NaN where the tags state no speed."""
    speeds = [[meaning.tagged_kph(meaning.facing(tags, side)) for side in meaning.SIDES] for tags in styles]
    return np.array(speeds, dtype=float)
