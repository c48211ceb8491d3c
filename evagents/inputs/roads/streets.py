"""The last steps for roads of any source: missing speeds, the numbering of corners, and the largest connected part."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.base.errors import InputError, count
from evagents.files.cache import Prepared
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.ways import place_table
from evagents.routing.paths import locality_order

_PLACES_MARGIN = 0.03
"""Degrees. A town's centre just off the map still names the streets at its edge."""
_COLUMNS = ["tail", "head", "minutes", "length_m", "stoppable", "kerb", "highway", "name", "line"]


def no_roads(source: str, *, clipped: bool) -> InputError:
    where = " in that area. Check that bbox is [west, south, east, north]" if clipped else ""
    return InputError(f"{source} has no road that a car may drive{where}.")


def not_a_road_file(source: str, reason: str = "") -> InputError:
    kinds = ".osm.pbf, .osm, Overpass's JSON, GraphML (also .gz, .bz2) or a GIS layer of lines"
    return InputError(f"{source} is not a road file{reason}. Give {kinds}.")


def imputed_kph(kph: Floats, length_m: Floats, highway: pd.Categorical) -> Floats:
    """The speeds with each NaN replaced by the city's mean for that kind of road, or else by the kind's default."""
    kph, missing = kph.copy(), np.isnan(kph)
    for code in np.unique(highway.codes[missing]):
        alike = highway.codes == code
        known = alike & ~missing
        # Weighing by length makes the figure the same however the ways are cut into edges.
        metres = length_m[known].sum()
        if metres > max(0.1 * length_m[alike].sum(), 1000):
            kph[alike & missing] = metres / (length_m[known] / kph[known]).sum()
        else:
            kph[alike & missing] = meaning.DEFAULT_KPH[highway.categories[code]]
    return kph


def finished(
    source: str,
    corners: pd.DataFrame,
    streets: pd.DataFrame,
    notes: list[str],
    *,
    places: pd.DataFrame | None = None,
    extent: pd.DataFrame | None = None,
) -> Prepared:
    """The tables of `Roads`, and the notes led by what was kept.

    `corners` has `lon`, `lat` and `node`. `streets` has the columns of `Roads.streets`, and `imputed_m`.
    `extent` has the `lon` and `lat` of points that span the source before any road was left out.
    """
    extent = (corners if extent is None else extent)[["lon", "lat"]].agg(["min", "max"]).reset_index(drop=True)
    corners, streets = _numbered(corners, streets)
    corners, streets, dropped, losses = _largest_part(corners, streets, source)
    notes = list(notes)
    if share := streets["imputed_m"].sum() / max(streets["length_m"].sum(), 1e-9):
        notes.append(f"{source}: speeds were imputed, by kind of road, for {share:.1%} of the length.")
    notes += losses
    if notes:
        kept = f"{count(len(corners), 'corner')} and {count(len(streets), 'street segment')}"
        notes.insert(0, f"{source}: {kept} on the map.")
    places = place_table() if places is None else places
    for axis in ("lon", "lat"):
        low, high = corners[axis].min() - _PLACES_MARGIN, corners[axis].max() + _PLACES_MARGIN
        places = places[places[axis].between(low, high)].reset_index(drop=True)
    tables = {"corners": corners, "streets": streets[_COLUMNS], "dropped": dropped, "places": places, "extent": extent}
    return tables, notes


def _numbered(corners: pd.DataFrame, streets: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Corners in an order that depends on their places and ids alone, since it fixes which driver starts where."""
    order = np.argsort(corners["node"].to_numpy(), kind="stable")
    order = order[locality_order(corners["lon"].to_numpy()[order], corners["lat"].to_numpy()[order])]
    position = np.argsort(order)
    streets = streets.assign(tail=position[streets["tail"]], head=position[streets["head"]])
    return corners.iloc[order], streets.sort_values(["tail", "head", "minutes"])


def _largest_part(
    corners: pd.DataFrame, streets: pd.DataFrame, source: str
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, list[str]]:
    """Its corners and streets, the `line` of each other street that a car can stop on, and a note on the loss."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tail, head = streets["tail"].to_numpy(), streets["head"].to_numpy()
    links = coo_array((np.ones(len(tail)), (tail, head)), shape=(len(corners), len(corners)))
    part = connected_components(links.tocsr(), connection="strong")[1]
    keep = part == np.bincount(part).argmax()
    if keep.sum() < 2:
        raise InputError(
            f"{source}: no two corners can reach each other. Check the one-way streets, or widen the area."
        )
    kept, position = keep[tail] & keep[head], np.cumsum(keep) - 1
    note = (
        f"{source}: dropped {count((~keep).sum(), 'corner')} ({1 - keep.mean():.1%}) and "
        f"{count((~kept).sum(), 'street segment')} outside the largest part in which every corner can reach "
        "every other."
    )
    dropped = streets.loc[~kept & streets["stoppable"].to_numpy(), ["line"]].reset_index(drop=True)
    streets = streets.assign(tail=position[tail], head=position[head])[kept]
    return corners[keep].reset_index(drop=True), streets.reset_index(drop=True), dropped, [] if keep.all() else [note]
