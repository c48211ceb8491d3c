"""Moving a file's weights to the corners.

An area's weight is shared equally among the corners inside it. One without a corner, or a point, goes to the nearest
corner if that is near enough. What is left lies outside the roads, and is reported.
"""

from __future__ import annotations

import numpy as np

from evagents.base.arrays import Floats
from evagents.base.errors import InputError
from evagents.files.source import existing
from evagents.inputs.demand.rasters import find_raster, raster_sources
from evagents.inputs.demand.tables import table_sources
from evagents.inputs.geography import LONLAT, transformer
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.snapping import distance
from evagents.scenario import schema


def corner_weights(section: schema.Demand, roads: Roads) -> tuple[Floats, list[str]]:
    """The file's weights moved to the corners, in the file's own unit, and notes that begin with what was kept."""
    assert section.file is not None
    path = existing(section.file)
    raster = find_raster(path, section.layer)
    sources = table_sources(section, roads) if raster is None else raster_sources(raster, section, roads)
    weight, (holder, held), size = sources.weight, sources.pairs, len(roads.corners)
    if not weight.sum() > 0:
        raise InputError(
            f"{path.name} has no weight above 0 over the roads. Check the column, and that it covers the city."
        )
    shares = np.bincount(holder, minlength=len(weight))
    result = np.bincount(held, weight[holder] / shares[holder], size).astype(float)

    loose = np.flatnonzero((shares == 0) & (weight > 0))
    to_lonlat = transformer(sources.crs, LONLAT).transform
    lon, lat = to_lonlat(sources.x[loose], sources.y[loose])
    xy = roads.plane.xy(lon, lat)
    metres, corner = roads.tree.query(xy, distance_upper_bound=section.max_snap_m)
    near = np.isfinite(metres)
    if sources.are_areas:
        # Or the people of the next district would pile up on the corners at the edge.
        near[near] = roads.covers(xy[near])
    result += np.bincount(corner[near], weight[loose[near]], size)
    if not result.any():
        swapped = roads.tree.query(roads.plane.xy(lat, lon))[0].min() <= section.max_snap_m
        advice = (
            "With lon and lat swapped it fits; check the two columns." if swapped else "Check its crs and its area."
        )
        gap = distance(roads.tree.query(xy)[0].min())
        raise InputError(f"{path.name}: all its weight lies outside the roads, the nearest {gap} away. {advice}")

    notes, holders = list(sources.notes), np.flatnonzero(shares)
    overhanging = holders[~roads.covers(roads.plane.xy(*to_lonlat(sources.x[holders], sources.y[holders])))]
    if (share := weight[overhanging].sum() / result.sum()) > 0.05:
        notes.append(f"{path.name}: {share:.0%} of the demand comes from areas centred beyond the map, counted whole.")
    outside = weight[loose[~near]].sum()
    if outside or notes:
        notes.insert(0, f"{path.name}: {_kept(result.sum(), outside, are_people=sources.are_people)}.")
    return result, notes


def _kept(kept: float, outside: float, *, are_people: bool) -> str:
    def amount(weight: float) -> str:
        return f"{weight:,.0f}" if weight >= 10 else f"{weight:.3g}"

    words = f"{amount(kept)} people on the map" if are_people else f"a weight of {amount(kept)} on the map"
    total = kept + outside
    if outside > kept:
        # Nothing is amiss when a city takes its part of a country's file.
        return f"{words}, out of {amount(total)} in a file that covers a wider area"
    if outside:
        lost = f"{amount(outside)} ({outside / total:.1%})"
        return f"{words}; of a total weight of {amount(total)}, {lost} falls outside the roads and was left out"
    return words
