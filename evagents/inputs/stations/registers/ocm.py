"""Open Charge Map: a record per site. Its JSON describes each connection, and its CSV only names their types."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.cells import AC, DC, Record, number, word
from evagents.inputs.stations.entries import NOT_PUBLIC, NOT_WORKING, Entry, Plugs, Register, behind, first_reason

_DEAD_IDS = (30, 100, 150, 200, 210)
_DEAD_TITLES = ("temporarilyunavailable", "notoperational", "planned", "removed")
_REJECTED_ID, _FIRST_DELISTED_ID = 250, 1000
_PRIVATE_IDS = (2, 3, 6)
_KIND_OF_CURRENT: dict[float, str] = {10: AC, 20: AC, 30: DC}
_KIND_OF_LEVEL: dict[float, str] = {1: AC, 2: AC, 3: DC}
_KIND_OF_TYPE: dict[float, str] = {1: AC, 25: AC, 28: AC, 1036: AC, 2: DC, 32: DC, 33: DC}
"""Type 1, Type 2, Schuko and tethered Type 2; CHAdeMO and both kinds of CCS."""
_COLUMNS = {
    "id": ("ID",),
    "name": ("AddressInfo.Title", "LocationTitle"),
    "town": ("AddressInfo.Town", "Town"),
    "points": ("NumberOfPoints",),
    "status id": ("StatusTypeID", "StatusType.ID"),
    "status": ("StatusType.Title", "StatusType"),
    "listing id": ("SubmissionStatusTypeID", "SubmissionStatus.ID"),
    "listing": ("SubmissionStatus.Title", "SubmissionStatus"),
    "usage id": ("UsageTypeID", "UsageType.ID"),
    "usage": ("UsageType.Title", "UsageType"),
    "types": ("ConnectionType",),
    "levels": ("ChargerType",),
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """`NumberOfPoints` gives the plugs, and the working connections give their kinds and powers."""
    rows, dates = cells.rows_of(table, _COLUMNS), cells.moments(table, "DateLastStatusUpdate")
    for row, connections, updated in zip(rows, cells.nested(table, "Connections"), dates, strict=True):
        site_id = cells.real_id(row["id"])
        entry = Entry(site_id, row["name"], town=row["town"], key=site_id, updated=updated)
        working, dead = _connectors(connections) if connections else (_named_connectors(row), 0)
        is_dead = number(row["status id"]) in _DEAD_IDS or word(row["status"]).startswith(_DEAD_TITLES)
        is_private = number(row["usage id"]) in _PRIVATE_IDS or word(row["usage"]).startswith("private")
        listing = number(row["listing id"])
        is_delisted = listing >= _FIRST_DELISTED_ID or listing == _REJECTED_ID or "delisted" in word(row["listing"])
        entry.left_out = first_reason(
            {"delisted": is_delisted, NOT_WORKING: is_dead or (dead > 0 and not working), NOT_PUBLIC: is_private}
        )
        points, listed = number(row["points"]), sum(group.count for group in working)
        if points > 0:
            # A dead connector costs a plug only where no working one can share that plug.
            usable = max(points - dead, min(points, listed))
            entry.plugs = [*behind(working, usable), Plugs(points - usable, left_out=NOT_WORKING)]
        elif working:
            entry.plugs = [*working, Plugs(dead, left_out=NOT_WORKING)]
            entry.guess = "without NumberOfPoints; their connections were counted"
        else:
            entry.plugs, entry.guess = [Plugs()], "without any count of plugs; each was given 1"
        entry.plugs = [group for group in entry.plugs if group.count]
        yield entry


def _code(connection: Record, name: str) -> float:
    """The id of a reference, which the compact form gives as a number and the verbose form as an object."""
    return number(connection.get(f"{name}id") or cells.record(connection.get(name)).get("id"))


def _connectors(connections: list[Record]) -> tuple[list[Plugs], float]:
    """The working connectors by type and power, and the number of dead ones."""
    working: dict[str, Plugs] = {}
    dead = 0.0
    for connection in connections:
        quantity = cells.positive(connection.get("quantity"), 1)
        if _code(connection, "statustype") in _DEAD_IDS:
            dead += quantity
            continue
        power, type_id = cells.kilowatts(cells.field(connection, "powerkw")), _code(connection, "connectiontype")
        kind = _KIND_OF_TYPE.get(type_id) or _KIND_OF_CURRENT.get(_code(connection, "currenttype"), "")
        if _code(connection, "currenttype") == 30 and power > cells.FASTEST_AC_KW:
            kind = DC  # Early Superchargers feed DC through a Type 2 connector.
        if not kind and not power > 0:
            kind = _KIND_OF_LEVEL.get(_code(connection, "level"), "")
        working.setdefault(f"{type_id} {kind} {power}", Plugs(0, kind, power)).count += quantity
    return list(working.values()), dead


def _named_connectors(row: dict[str, str]) -> list[Plugs]:
    """The connectors of the CSV. The site's level, if it has only one, tells the kind of those whose type does not."""
    titles = Counter(title.strip() for title in row["types"].split(";") if title.strip())
    by_level = {cells.kind_named(level) for level in row["levels"].split(";") if level.strip()}
    otherwise = by_level.pop() if len(by_level) == 1 else ""
    return [Plugs(times, cells.kind_named(title) or otherwise) for title, times in titles.items()]


REGISTER = Register(
    "Open Charge Map",
    marks=(("AddressInfo.Latitude", "LocationTitle"), ("Connections", "NumberOfPoints", "ConnectionType")),
    entries=entries,
    lon=("AddressInfo.Longitude",),
    lat=("AddressInfo.Latitude",),
)
