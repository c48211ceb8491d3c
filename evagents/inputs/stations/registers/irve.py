"""France's IRVE, versions 1 and 2: a row per plug, which repeats its station's total in `nbre_pdc`."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.cells import is_yes, real_id, word
from evagents.inputs.stations.entries import (
    NOT_FOR_CARS,
    NOT_PUBLIC,
    Entry,
    Plugs,
    Register,
    first_reason,
    street_address,
)
from evagents.inputs.stations.places import SAME_ID_M, SAME_SITE_M, clusters, joined, site_labels

_SAME_NAME_M = 50.0
_MAINLAND = (-5.5, 41.0, 10.0, 51.5)
_AC_SOCKETS = ("prise_type_2", "prise_type_ef", "prise_type_3")
_DC_SOCKETS = ("prise_type_combo_ccs", "prise_type_chademo")
COLUMNS = {
    "station": ("id_station_itinerance", "id_station"),
    "name": ("nom_station", "n_station"),
    "address": ("adresse_station", "ad_station"),
    "town": ("consolidated_commune",),
    "plug": ("id_pdc_itinerance", "id_pdc"),
    "local station": ("id_station_local",),
    "local plug": ("id_pdc_local",),
    "declared": ("nbre_pdc",),
    "power": ("puissance_nominale", "puiss_max"),
    "connectors": ("type_prise",),
    "two wheels": ("station_deux_roues",),
    "access": ("condition_acces",),
    "setting": ("implantation_station", "Type implantation"),
    **{name: (name,) for name in (*_AC_SOCKETS, *_DC_SOCKETS)},
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """A plug for each row, with the rows of one site joined whatever station ids they carry."""
    rows = list(cells.rows_of(table, COLUMNS))
    found = [entry_of(row) for row in rows]
    stations = site_labels(places, [entry.station for entry in found])
    _give_keys(found, rows, stations, places)
    keys = [entry.plugs[0].key or k for k, entry in enumerate(found)]
    stations = joined(stations, clusters(places, keys, SAME_ID_M))
    sites = joined(stations, *_parts_of_one_site(found, stations, keys, places))
    _drop_reached_totals(found, keys, places)
    for entry, site, updated in zip(found, sites, cells.moments(table, "date_maj"), strict=True):
        entry.station, entry.updated = str(site), updated
        yield entry


def entry_of(row: dict[str, str]) -> Entry:
    """One row under the keys of COLUMNS, as yet without a key for its plug."""
    power = cells.kilowatts(row["power"])
    kind = cells.kind_of(any(is_yes(row[n]) for n in _AC_SOCKETS), any(is_yes(row[n]) for n in _DC_SOCKETS), power)
    ids = tuple(dict.fromkeys(filter(real_id, (row["plug"], row["local plug"]))))
    in_address = re.search(r"\b\d{5},? +([^\d,]+)(, *France)?$", row["address"])
    # Whatever an export has made of its accents, "réservé" still has these letters.
    is_reserved = bool(re.search(r"r.{0,8}serv", row["access"].lower())) and "libre" not in word(row["access"])
    return Entry(
        real_id(row["station"]),
        row["name"] or street_address(row["address"]),
        [Plugs(1, kind or cells.kind_named(row["connectors"], power), power, ids=ids)],
        town=row["town"] or (in_address[1].strip() if in_address else ""),
        station=real_id(row["station"]),
        declared=cells.number(row["declared"]),
        left_out=first_reason(
            {NOT_FOR_CARS: is_yes(row["two wheels"]), NOT_PUBLIC: "client" in row["setting"].lower()}
        ),
        guess='kept with "Accès réservé", which stands for a barrier, a toll or a badge' if is_reserved else "",
    )


def _give_keys(found: list[Entry], rows: list[dict[str, str]], stations: list[int], places: pd.DataFrame) -> None:
    """A roaming id holds in the whole file, any other id at its place, and a local or short one in its station."""
    ids = [word(real_id(row["plug"])) for row in rows]
    spots = clusters(places, [plug_id if len(plug_id) > 4 else k for k, plug_id in enumerate(ids)], SAME_SITE_M)
    for entry, row, plug_id, station, spot in zip(found, rows, ids, stations, joined(stations, spots), strict=True):
        local_id = word(real_id(row["local plug"]))
        if re.fullmatch(r"fr[a-z0-9]{4,}", plug_id) or cells.roaming_id(plug_id):
            entry.plugs[0].key = plug_id
        elif plug_id:
            entry.plugs[0].key = f"{plug_id} at {spot}" if len(plug_id) > 4 else f"{plug_id} in {station}"
        elif local_id:
            entry.plugs[0].key = f"{local_id} of {word(row['local station'])} in {station}"


def _parts_of_one_site(
    found: list[Entry], stations: list[int], keys: list[str | int], places: pd.DataFrame
) -> Iterator[list[Hashable]]:
    """Labels that link stations which each declare the total of the site that they form together.

    Such stations lie together, declare the same total, and each lists fewer plugs. They have one name, or they list
    that total or more between them, as where each plug has a station id and declares the plugs of its unit.
    """
    listed = Counter(station for station, _ in set(zip(stations, keys, strict=True)))
    short = [entry.declared > listed[station] for entry, station in zip(found, stations, strict=True)]
    for by_name, reach_m in ((True, _SAME_NAME_M), (False, SAME_SITE_M)):
        marks = [(e.declared, word(e.name) if by_name else "") if short[k] else k for k, e in enumerate(found)]
        labels = clusters(places, marks, reach_m)
        plugs = defaultdict(set)
        for label, key in zip(labels, keys, strict=True):
            plugs[label].add(key)
        together = [(len(plugs[label]), entry.declared) for label, entry in zip(labels, found, strict=True)]
        fits = [by_name or rows >= total for rows, total in together]
        yield [label if fit else None for label, fit in zip(labels, fits, strict=True)]


def _drop_reached_totals(found: list[Entry], keys: list[str | int], places: pd.DataFrame) -> None:
    """A declared total adds no plugs where the rows at its place reach it, whatever stations they name."""
    spots = clusters(places, [""] * len(found), SAME_SITE_M)
    listed = Counter(spot for spot, _ in set(zip(spots, keys, strict=True)))
    for entry, spot in zip(found, spots, strict=True):
        if entry.declared <= listed[spot]:
            entry.declared = math.nan


REGISTER = Register(
    "IRVE v2",
    marks=(("id_station_itinerance", "id_station_local"), ("nbre_pdc", "id_pdc_itinerance")),
    entries=entries,
    lon=("consolidated_longitude",),
    lat=("consolidated_latitude",),
    pair=("coordonneesXY",),
    home=_MAINLAND,
)
VERSION_1 = Register(
    "IRVE v1",
    marks=(("id_station",), ("nbre_pdc", "id_pdc")),
    entries=entries,
    lon=("Xlongitude",),
    lat=("Ylatitude",),
    home=_MAINLAND,
)
