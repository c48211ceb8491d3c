"""The statuses of plugs, in the words of OCPP, OCPI, OICP, the French IRVE feed and Belib'."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.files.columns import Role, choose
from evagents.files.table import Table, from_frame, plain
from evagents.inputs.logs.columns import plugs_of
from evagents.inputs.logs.time_columns import has_starts
from evagents.inputs.observations import periods
from evagents.inputs.observations.matching import PLUG_KEYS, Matcher
from evagents.scenario.log_keys import LogColumns

STATUS_KEYS = (
    *("occupation_pdc", "statut_pdc", "connector_status", "evse_status", "status", "state"),
    *("Statut du Point de charge", "port_status", "outlet_status", "socket_status", "availability"),
)
NESTS = ("evses", "EVSEStatusRecord")
_STATES = {
    "unknown": r"$|unknown|inconnu|unbekannt|offline|planned|removed|miseenservice|encoursdemise|supprime|evsenotfound",
    "busy": r"occup|charging|inuse|busy|besetzt|belegt|preparing|suspended|finishing|reserv|encharge|evconnected|"
    r"bezet|ocupado",
    "free": r"disponible|available|libre|free|frei|verfugbar|unoccupied|notinuse|vrij|beschikbaar",
    "broken": r"faulted|unavailable|notavailable|inoperative|outof|blocked|hors(?:de)?service|indisponible|defekt|"
    r"ausserbetrieb|(?:en|under)?maintenance|broken|error",
}
_CHARGERS = ("charge_point_id", "charge_box_id", "charge_point", "cp_id", "charger_id", "charging_station_id")
_SOCKETS = ("etat_prise_type_2", "etat_prise_type_combo_ccs", "etat_prise_type_chademo", "etat_prise_type_ef")
_STEP, _MOST_ROWS = pd.Timedelta(minutes=15), 2_000_000


def with_a_row_per_plug(table: Table) -> Table:
    """The table itself, unless its rows list their plugs, however deep."""
    if nest := table.find(*NESTS):
        return _unnested(table, nest)
    while (nest := _nest_of_statuses(table)) and not has_starts(table):
        if table.find("id") and not table.find(*_CHARGERS):
            table.frame = table.frame.assign(charge_point_id=table.text("id"))
        table.frame = table.frame.assign(**{nest: table.frame[nest].map(_as_connectors)})
        table = _unnested(table, nest)
    return table


def _nest_of_statuses(table: Table) -> str | None:
    """The column of lists whose objects, or theirs in turn, have a status."""

    def lists_statuses(cell: object) -> bool:
        items = [item for item in cell if isinstance(item, dict)] if isinstance(cell, list) else []
        return any(plain(key) in keys or lists_statuses(value) for item in items for key, value in item.items())

    keys = set(map(plain, STATUS_KEYS))
    return next((str(name) for name, cells in table.frame.head(50).items() if any(map(lists_statuses, cells))), None)


def _as_connectors(cell: object) -> list[dict[str, object]]:
    """A list's objects, whose own ids and names must not pass for their station's."""
    renamed = {"id": "connector_id", "name": "connector_name"}
    items = [item for item in cell if isinstance(item, dict)] if isinstance(cell, list) else []
    return [{renamed.get(plain(key), key): value for key, value in item.items()} for item in items]


def _unnested(table: Table, nest: str) -> Table:
    lists = [cell if isinstance(cell, list) else [] for cell in table.frame[nest]]
    plugs = pd.json_normalize([_with_kind(plug) for cell in lists for plug in cell], max_level=0)
    places = table.frame.iloc[np.repeat(np.arange(len(lists)), list(map(len, lists)))].reset_index(drop=True)
    places = places.drop(columns=[nest, *plugs.columns], errors="ignore")
    places = places.rename(columns={"coordinates.latitude": "lat", "coordinates.longitude": "lon"})
    flat = from_frame(table.name, places.join(plugs))
    flat.notes = table.notes
    return flat


def _with_kind(plug: object) -> dict[str, object]:
    if not isinstance(plug, dict):
        return {}
    connectors = plug["connectors"] if isinstance(plug.get("connectors"), list) else []
    currents = {str(connector.get("power_type", "")) for connector in connectors if isinstance(connector, dict)}
    return plug | {"power_type": "DC" if "DC" in currents else max(currents)} if currents else plug


def statuses_of(table: Table, matcher: Matcher) -> pd.DataFrame:
    """A row per plug and moment, with `station`, `plug`, `state`, and the columns of `periods_of`."""
    rows = plugs_of(table, LogColumns()).assign(state=_states(table), plug=_plug_names(table))
    rows["station"] = matcher.stations_of(table, rows)
    rows = rows[["station", "plug", "state"]]
    section, changes = matcher.city.log, table.find(*periods.CHANGE_TIMES)
    has_own_time = table.find(*periods.TIMES, *periods.DATES)
    is_named_snapshot = periods.from_name(table)["timed"].any() and _rows_per_plug(rows) < 1.5
    if changes and not has_own_time and not is_named_snapshot:
        rows = rows.join(periods.times_in(table, changes, section))
    else:
        rows = rows.join(periods.periods_of(table, section, rows["station"].to_numpy()))
    rows = _without_controllers(table, rows)
    if (rows["plug"] == "").all():
        if changes and not has_own_time:
            return rows.assign(time=rows["time"].max(), rank=0.0)
        if rows["timed"].any() and len(rows) < 2 * rows["time"].nunique():
            table.note("nearly every row has its own time. If rows are changes of status, add each plug's id.")
        return rows
    return _as_snapshots(table, rows)


def _meaning(word: str) -> str | None:
    return next((state for state, pattern in _STATES.items() if re.match(pattern, plain(word))), None)


def _holds_statuses(table: Table, column: str) -> bool:
    return any(_meaning(word) not in (None, "unknown") for word in table.text(column).unique())


def _states(table: Table) -> pd.Series:
    text = table.text(choose(table, Role("", "the status", STATUS_KEYS), fits=_holds_statuses))
    meanings = {word: _meaning(word) for word in text.unique()}
    if strange := [f'"{word[:30]}"' for word, state in meanings.items() if state is None]:
        table.note(f"statuses such as {', '.join(strange[:3])} are not known, and count as neither free nor in use.")
    state = text.map(meanings).fillna("unknown").astype(object)
    # IRVE states apart whether a plug is taken and whether it works, and calls a broken one free.
    working, sockets = table.words("etat_pdc"), pd.concat([table.words(name) for name in _SOCKETS], axis=1)
    no_socket = (sockets == "horsservice").any(axis=1) & sockets.isin(["horsservice", ""]).all(axis=1)
    state = state.mask(working == "inconnu", "unknown")
    return state.mask((working == "horsservice") | (no_socket & (state == "free")), "broken")


def _plug_names(table: Table) -> pd.Series:
    """What tells a plug from the others of its station. OCPP numbers the connectors of each charger."""
    names = pd.Series("", index=table.frame.index, dtype=object)
    columns = list(dict.fromkeys(filter(None, map(table.find, PLUG_KEYS))))
    for column in columns:
        text = table.text(column).mask(table.words(column).str.startswith("nonconcern").astype(bool), "")
        names = names.where(names != "", text)
    if table.find(*_CHARGERS):
        return names.where(names.str.len() > 2, (table.text(*_CHARGERS) + " " + names).str.strip())
    return names


def _without_controllers(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """In OCPP, connector 0 is the charger itself, which is never in use."""
    zero = table.text("connector_id") == "0"
    if not zero.any() or zero.all() or (rows["state"][zero] == "busy").any():
        return rows
    table.note(f"left out {count(zero.sum(), 'row')} of connector 0, which is a charger and no plug.")
    return rows[~zero]


def _rows_per_plug(rows: pd.DataFrame) -> float:
    named = rows[rows["plug"] != ""]
    return len(named) / len(named.drop_duplicates(["station", "plug"])) if len(named) else 1.0


def _as_snapshots(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of named plugs as whole snapshots, whether they are one snapshot, several, or a list of changes."""
    rows = rows.sort_values("time", kind="stable", na_position="first")
    if rows["timed"].any() and _rows_per_plug(rows) < 1.5:
        rows = rows[rows["rank"].notna()].assign(time=rows["time"].max(), timed=True)
    repeated = rows.duplicated(["station", "plug", "time", "rank"], keep="last") & (rows["plug"] != "")
    # A charger without connector numbers has a row for each of its plugs.
    if repeated.any() and table.find(*PLUG_KEYS) and (rows["station"][repeated] >= 0).any():
        table.note(f"left out {count((repeated & (rows['station'] >= 0)).sum(), 'row')} of plugs listed again later.")
        rows = rows[~repeated]
    mine = rows[(rows["station"] >= 0) & rows["timed"]]
    if mine.empty or not _is_list_of_changes(mine):
        return rows
    return pd.concat([_sampled(table, mine), rows[rows["station"] < 0]], ignore_index=True)


def _is_list_of_changes(rows: pd.DataFrame) -> bool:
    """Whether most rows stand at moments that list few of the plugs."""
    plugs = len(rows.drop_duplicates(["station", "plug"]))
    return bool(rows.groupby("time")["plug"].transform("size").median() < max(plugs / 3, min(plugs, 2)))


def _sampled(table: Table, changes: pd.DataFrame) -> pd.DataFrame:
    """Each plug's latest state at even steps, so that a state weighs as long as it lasted."""
    first, last = changes["time"].min(), changes["time"].max()
    plugs = changes[["station", "plug"]].drop_duplicates()
    # A multiple that shares no factor with a day's 96 steps visits every hour of the day in turn.
    steps = int((last - first) / _STEP * len(plugs) / _MOST_ROWS) + 1
    step = _STEP * next(k for k in range(steps, steps + 6) if k % 2 and k % 3)
    moments = pd.date_range(first, last, freq=step).astype(changes["time"].dtype)
    grid = pd.DataFrame({"time": moments}).merge(plugs, how="cross")
    sampled = pd.merge_asof(grid, changes, on="time", by=["station", "plug"]).dropna(subset="state")
    minutes = step.total_seconds() / 60
    table.note(f"its rows are changes of status; each holds until the next, and is sampled every {minutes:g} minutes.")
    return sampled.assign(timed=True)
