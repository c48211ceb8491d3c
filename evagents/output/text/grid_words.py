"""The substations in everyday words. All of it is made from the table `supply`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.output.store.records import Values
from evagents.output.text.amounts import amount, listed

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_MOST_ROWS, _MOST_NAMES = 12, 3
_NO_LOAD_FLOW = "This is no load flow; the grid company has the last word."


def _judged(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of substations with plugs, and whether each `fits`; those that do not come first, then the tightest."""
    moved = table.get("plugs_moved", 0)
    table = table.assign(plugs_moved=moved)[(table["plugs"] > 0) | (moved > 0)]
    room, added = table["headroom_kw"].clip(lower=0), table["added_peak_kw"]
    cases = [table["added_peak_kw_low"] > room, added > room, room.notna()]
    order = np.select(cases, [0, 1, 2], 3)
    fits = np.array(["no", "too close to call", "yes", "unknown"])[order]
    # A substation that gains nothing is not tight, however little room it has.
    table = table.assign(fits=fits, order=order, taken=added.clip(lower=0) / (room + 1), spare_kw=room - added)
    keys = ["order", "taken", "spare_kw", "added_peak_kw"]
    return table.sort_values(keys, ascending=[True, False, True, False], kind="stable")


def _when(row: Values) -> str:
    return "" if pd.isna(row["year"]) else f" in {row['year']:.0f}"


def _clock(hour: float) -> str:
    return "–" if pd.isna(hour) else f"{int(hour):02d}:{round(hour % 1 * 60):02d}"


def _gain(row: Values) -> str:
    """ "120 kW more at 18:30 in 2030, against a headroom of 90 kW"."""
    at = "" if pd.isna(row["added_peak_hour"]) else f" at {_clock(row['added_peak_hour'])}"
    more = amount(row["added_peak_kw"], "kw")
    return f"{more} more{at}{_when(row)}, against a headroom of {amount(row['headroom_kw'], 'kw')}"


def _some(parts: list[str], lead: str = "") -> str:
    more = len(parts) - _MOST_NAMES
    return listed(parts[:_MOST_NAMES] + [lead + count(more, "more substation")] * (more > 0))


def verdict(table: pd.DataFrame) -> str:
    """Whether the added peak fits, and where it does not or comes nearest."""
    judged = _judged(table)
    known = judged[judged["fits"] != "unknown"]
    if known.empty:
        return "No substation with plugs has a known headroom, so the peak cannot be checked."
    if len(over := known[known["fits"] == "no"]):
        first = over.sort_values(["year", "spare_kw"], kind="stable").drop_duplicates("name").to_dict("records")
        named = _some([f"{row['name']} ({_gain(row)})" for row in first])
        return f"The peak does not fit at {len(first):,} of {count(known['name'].nunique(), 'substation')}: {named}."
    tightest = known.iloc[0].to_dict()
    if not known["added_peak_kw"].any() and not known["added_plugs"].any():
        return (
            f"The headroom already counts today's charging, and nothing is added to it. {tightest['name']} has least "
            f"room: {amount(tightest['headroom_kw'], 'kw')}, where the plugs now draw up to "
            f"{amount(tightest['peak_kw'], 'kw')}."
        )
    if tightest["fits"] != "yes":
        return f"No substation is clearly over its headroom, but {tightest['name']} may be: {_gain(tightest)}."
    if tightest["added_peak_kw"] < 0.5:
        return "The peak fits: no substation with a known headroom carries more than today."
    return (
        f"The peak fits at every substation with a known headroom. Tightest is {tightest['name']}: {_gain(tightest)}."
    )


def grid_finding(results: ResultSet) -> str:
    """The verdict of a run or a comparison; nothing without substations."""
    table = results.tables.get("supply")
    return "" if table is None else f"{verdict(table)} {_NO_LOAD_FLOW}"


def grid_decision(results: ResultSet) -> str:
    """A plan's paragraph: the plugs that substations moved, and the verdict."""
    table = results.tables.get("supply")
    if table is None:
        return ""
    rows = _judged(table)
    moving = rows[rows["plugs_moved"] > 0].sort_values("plugs_moved", ascending=False, kind="stable")
    parts = ["No substation changed the plan."]
    if len(moving := moving.drop_duplicates("name")):
        named = [
            f"{count(row['plugs_moved'], 'plug')} away from {row['name']} (headroom {amount(row['headroom_kw'], 'kw')})"
            for row in moving.to_dict("records")
        ]
        parts = [f"To stay within the headroom, the plan moved {_some(named, 'others away from ')}."]
    parts.append(verdict(table))
    over = rows[rows["fits"] == "no"]
    if len(over) and (over["before_added_peak_kw"] > over["headroom_kw"].clip(lower=0)).all():
        parts.append("That is so without the plan too, which builds nothing there.")
    return " ".join([*parts, _NO_LOAD_FLOW])


def supply_rows(results: ResultSet) -> list[list[str]]:
    """The tightest substations, each in its tightest year, with a header; nothing without substations."""
    table = results.tables.get("supply")
    rows = [] if table is None else _judged(table).drop_duplicates("name")
    if not len(rows):
        return []
    assert isinstance(rows, pd.DataFrame)
    rows = pd.concat([rows[rows["plugs_moved"] > 0], rows[rows["plugs_moved"] == 0]]).head(_MOST_ROWS)

    def column(name: str, kind: str) -> list[str]:
        return [amount(value, kind) for value in rows[name]]

    columns = {"Substation": list(rows["name"])}
    if rows["year"].notna().any():
        columns["Year"] = [f"{year:.0f}" for year in rows["year"]]
    columns |= {"Plugs": column("plugs", "count"), "Charging peak": column("peak_kw", "kw")}
    if "before_added_peak_kw" in rows:
        before = "Added without the plan" if "plan" in results.summary else "Added before"
        columns[before] = column("before_added_peak_kw", "kw")
    columns |= {"Added peak": column("added_peak_kw", "kw"), "Headroom": column("headroom_kw", "kw")}
    columns["Fits"] = list(rows["fits"])
    if rows["plugs_moved"].any():
        columns["Plugs moved away"] = column("plugs_moved", "count")
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
