"""From plugs to sites: each plug's power and kind, the filter by power, and the sums per site.

The notes count only the plugs that are marked `on_map`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.files.table import Table
from evagents.inputs.stations.cells import AC, DC, FASTEST_AC_KW, MOST_KW
from evagents.inputs.stations.own import EXTRAS
from evagents.inputs.stations.terms import TERMS
from evagents.scenario import schema

KIND_COLUMNS = ("dc_plugs", "ac_power_kw", "dc_power_kw", "town")
KIND_EXTRAS = {f"{kind}_{key}": key for key in ("price", "attraction_min", *TERMS) for kind in (AC, DC)}
"""Columns that hold an extra for one kind of plug, each with the column of the whole site."""

USUAL_KW, _USUAL_PLUGS = (1.0, 1000.0), 100
HIGHEST_AC_KW = 45.0
"""Registers round 43 kW up to this."""


def settled(table: Table, plugs: pd.DataFrame) -> pd.DataFrame:
    """The plugs with every power in kW, and with a kind each."""
    plugs = plugs.copy()
    in_watts = plugs["power_kw"].between(MOST_KW, 1000 * MOST_KW, inclusive="right")
    _note(table, plugs, in_watts, "read the power of {} as watts, since it is above 1,500")
    _note(table, plugs, plugs["power_kw"] > 1000 * MOST_KW, "ignored the impossible power of {}")
    for column in {"power_kw", "mean_kw", "shared_kw"} & set(plugs):
        # A unit may share more than any one plug gives, so its rating is in watts only if theirs are.
        is_high = (plugs[column] > MOST_KW) & (in_watts | (column != "shared_kw"))
        plugs[column] = plugs[column].mask(is_high, plugs[column] / 1000).mask(plugs[column] > 1000 * MOST_KW)
    power, unstated = plugs["power_kw"], plugs["kind"] == ""
    is_odd = (power < USUAL_KW[0]) | (power > USUAL_KW[1])
    _note(table, plugs, is_odd, "check the power of {}, which is below 1 kW or above 1,000")
    _note(
        table, plugs, (plugs["kind"] == AC) & (power > HIGHEST_AC_KW), "check the power of {}, which is too high for AC"
    )
    is_fast = unstated & (power > FASTEST_AC_KW)
    _note(table, plugs, is_fast, "took {} above 43 kW to be DC, as no kind is stated")
    if "plug_ids" in plugs or not unstated.all():
        _note(table, plugs, unstated & power.isna(), "took {} of unknown kind and power to be AC")
    return plugs.assign(kind=np.where(is_fast | (plugs["kind"] == DC), DC, AC))


def in_power_range(table: Table, plugs: pd.DataFrame, section: schema.Stations) -> pd.DataFrame:
    """The plugs that `min_power_kw` and `max_power_kw` let through."""
    if not section.min_power_kw and section.max_power_kw is None:
        return plugs
    keep = plugs["power_kw"].between(section.min_power_kw or 0, section.max_power_kw or np.inf)
    unknown = plugs["power_kw"].isna()
    for dropped, reason in ((~keep & ~unknown, "outside the power range"), (unknown, "of unknown power")):
        if lost := plugs["plugs"][dropped & plugs["on_map"]].sum():
            table.notes.append(f"{table.name}: left out {count(lost, 'plug')} {reason}.")
    return plugs[keep].drop(columns="mean_kw", errors="ignore")


def sites_of(table: Table, plugs: pd.DataFrame) -> pd.DataFrame:
    """A row per site, indexed by its label, with the id, name and place of its first row."""
    sites = plugs.groupby("site", sort=False).first()
    plugs = plugs[plugs["plugs"] > 0]
    sites["plugs"] = plugs.groupby("site")["plugs"].sum()
    sites = sites.dropna(subset="plugs")
    # A list's own mean over both kinds stands, since it may rest on other plugs than the means per kind.
    sites["power_kw"] = _mean(plugs, plugs.get("mean_kw", plugs["power_kw"]).fillna(plugs["power_kw"]))
    sites["dc_plugs"] = plugs["plugs"].where(plugs["kind"] == DC, 0).groupby(plugs["site"]).sum()
    for kind in (AC, DC):
        sites[f"{kind}_power_kw"] = _mean(plugs, plugs["power_kw"].where(plugs["kind"] == kind))
    by_kind = {name: key for name, key in KIND_EXTRAS.items() if key in sites}
    for name, key in by_kind.items():
        sites[name] = plugs[plugs["kind"] == name[:2]].groupby("site")[key].first()
        sites[name] = sites[name].fillna(sites[key])
    if "shared_kw" in plugs and len(limits := _limits(plugs)):
        sites["site_limit_kw"] = limits
        if sharing := sites["on_map"][limits.index].sum():
            table.note(f"plugs share their unit's power at {count(sharing, 'site')}.")
    repeat = sites.groupby("id").cumcount()
    sites["id"] = sites["id"].where(repeat == 0, sites["id"] + "~" + (repeat + 1).astype(str).astype(object))

    noted = sites[sites["on_map"]]
    # A register's first note has its rows and sites already.
    if "plug_ids" not in plugs and len(noted) < (used := plugs["row"][plugs["site"].isin(noted.index)].nunique()):
        table.notes.append(f"{table.name}: merged {count(used, 'row')} into {count(len(noted), 'site')}.")
    if len(large := noted[noted["plugs"] > _USUAL_PLUGS]):
        largest = large.loc[large["plugs"].idxmax()]
        table.notes.append(
            f'{table.name}: check {count(len(large), "site")} with over {_USUAL_PLUGS} plugs; "{largest["name"]}" '
            f"(row {largest['row']}) has {largest['plugs']:,.0f}."
        )
    extras = [name for name in EXTRAS if name in sites]
    columns = ["id", "name", "lon", "lat", "plugs", "power_kw", *extras, *KIND_COLUMNS, *by_kind, "row"]
    return sites[columns].astype({"id": str, "name": str, "town": str, "plugs": np.int64, "dc_plugs": np.int64})


def _mean(plugs: pd.DataFrame, power_kw: pd.Series) -> pd.Series:
    """Each site's mean over its plugs of known power."""
    sums = pd.DataFrame({"kw": plugs["plugs"] * power_kw, "rated": plugs["plugs"].where(power_kw.notna())})
    sums = sums.groupby(plugs["site"]).sum(min_count=1)
    return (sums["kw"] / sums["rated"]).round(6)


def _limits(plugs: pd.DataFrame) -> pd.Series:
    """The most that each site can draw, where its units give less than their plugs would take together."""
    units = plugs.assign(kw=plugs["plugs"] * plugs["power_kw"].fillna(np.inf)).groupby("row")
    units = units.agg(site=("site", "first"), kw=("kw", "sum"), shared_kw=("shared_kw", "first"))
    sites = units.assign(most_kw=np.fmin(units["kw"], units["shared_kw"])).groupby("site")[["kw", "most_kw"]].sum()
    return sites["most_kw"][sites["most_kw"] < 0.99 * sites["kw"]].round(6)


def _note(table: Table, plugs: pd.DataFrame, among: pd.Series, message: str) -> None:
    found = plugs[among & (plugs["plugs"] > 0) & plugs["on_map"]]
    if len(found):
        words = message.format(count(found["plugs"].sum(), "plug"))
        table.notes.append(f"{table.name}: {words} (first: row {found['row'].iloc[0]}).")
