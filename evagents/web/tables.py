"""The tiles and tables that only the report has. Those that the terminal shares are in `output`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from evagents.output.store.records import Summary
from evagents.output.text import money_words, plan_words, words
from evagents.output.text.amounts import FIGURES, amount, with_interval
from evagents.output.text.focus import focus_of, label_of
from evagents.web.page import Rows, rows_of

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

Tile = dict[str, str]
"""`key` in summary.json, `label`, `text` and `note`; for a change also `before` and `before_key`."""
_USE = {
    "charges_per_day": ("Charges a day", "", 1),
    "kwh_per_day": ("Energy a day", "kwh", 0),
    "utilisation": ("In use", "share", 0),
    "found_full_share": ("Found full", "share", 1),
    "wait_min": ("Wait", "min", 1),
}
_THEORY = {
    "occupancy": ("Cars", "", 1),
    "equilibrium_occupancy": ("Cars, equilibrium", "", 1),
    "optimum_occupancy": ("Cars, optimum", "", 1),
    "wait_min": ("Wait", "min", 1),
    "equilibrium_wait_min": ("Wait, equilibrium", "min", 1),
    "unserved_share": ("Unserved", "share", 1),
    "optimal_toll_min": ("Optimal toll", "min", 1),
    "peak_kw": ("Highest draw", "kw", 0),
}


def headline_tiles(summary: Summary) -> list[Tile]:
    """What drivers meet; in a plan or a comparison, before and after."""
    if "comparison" not in summary:
        return [tile | {"note": _range(tile["note"])} for tile in words.tiles(summary)]
    comparison = summary["comparison"]
    tiles = []
    for wanted in focus_of(summary).tiles:
        name = wanted if wanted in comparison["after"] else "unserved_share"
        label = focus_of(summary).cost.capitalize() if name == "cost_min" else label_of(name, summary)
        low, high = (comparison["change"][f"{name}_{end}"] for end in ("low", "high"))
        note = "no clear change" if low is None or low <= 0 <= high else "better" if high < 0 else "worse"
        tile = changed_tile(comparison, "comparison", name, FIGURES[name][1])
        tiles.append(tile | {"label": label, "note": note if "before" in tile else "about the same"})
    return tiles


def council_tiles(summary: Summary) -> list[Tile]:
    """The first page of a plan: the two leading figures that visibly change, the cost, and the subsidy."""
    comparison, plan = summary["comparison"], summary["plan"]
    tiles = [tile for tile in headline_tiles(summary) if tile["note"] in ("better", "worse")]
    if focus_of(summary).lead == "away_share":
        near = changed_tile(comparison["residents"], "comparison.residents", "near_home_share", "share", digits=0)
        tiles = [near | {"label": "No driveway: charges near home"}] * ("before" in near) + [
            tile for tile in tiles if tile["key"].endswith("cost_min")
        ]
    when = f"without → with, in {plan['years'][-1]}" if plan.get("years") else "without → with the plan"
    tiles = [tile | {"note": when} for tile in tiles[:2]]
    if plan["cost"]:
        note = "assumed" if plan.get("costs_assumed") else "at your prices"
        tiles.append({"label": "Cost to build", "text": plan_words.money(plan["cost"], plan), "note": note})
    return tiles + ([money_words.tile(summary["finance"])] if "finance" in summary else [])


def _range(note: str) -> str:
    """An interval, unless its ends are rounded to the same figure."""
    low, _, high = note.partition(" to ")
    return "" if low and low == high.split(" ")[0] else note


def changed_tile(sides: Mapping[str, Any], path: str, name: str, kind: str, digits: int | None = None) -> Tile:
    """A figure before and after, or once if both read the same. `path` is where `sides` stands in summary.json."""
    before, after = (amount(sides[side][name], kind, digits=digits) for side in ("before", "after"))
    tile = {"key": f"{path}.after.{name}", "text": after}
    return tile if before == after else tile | {"before": before, "before_key": f"{path}.before.{name}"}


def benefit_rows(results: ResultSet) -> Rows:
    """What the first so many additions would save."""
    plan, steps = results.summary["plan"], results.tables["benefit"].iloc[1:].to_dict("records")
    if not steps:
        return []
    columns = {"Plugs added": [f"{step['plugs_added']:,.0f}" for step in steps]}
    if "additions" in steps[0]:
        columns = {"Up to no.": [f"{step['additions']:,.0f}" for step in steps], **columns}
    if plan["cost"] is not None and "cost" in steps[0]:
        columns["Cost"] = [plan_words.money(step["cost"], plan) for step in steps]
    whom = ", for the worst off" * (plan["objective"] == "equity")
    columns[f"Saved per charge{whom}"] = [with_interval(step, "saved_min", "min", digits=2) for step in steps]
    return rows_of(columns)


def station_rows(results: ResultSet) -> Rows:
    """How each station is used, in the order of the layer."""
    stations = results.stations
    columns = {"Station": list(stations["name"])}
    if "district" in stations and stations["district"].nunique() > 1:
        columns["District"] = [name or "–" for name in stations["district"].fillna("")]
    if "kind" in stations:
        columns["Kind"] = list(stations["kind"].str.upper())
    columns["Plugs"] = [f"{plugs:,}" for plugs in stations["plugs"]]
    if stations["power_kw"].notna().any():
        columns["Power a plug"] = [amount(kw, "kw", digits=int(round(kw, 1) % 1 > 0)) for kw in stations["power_kw"]]
    return rows_of(columns | _figures(stations, _USE))


def theory_rows(results: ResultSet) -> Rows:
    """Each station's agents beside its theory."""
    return rows_of({"Station": station_labels(results)} | _figures(results.stations, _THEORY))


def station_labels(results: ResultSet) -> list[str]:
    """The stations' names, each with its kind where there are two."""
    stations = results.stations
    both = len(results.summary.get("kinds", ())) > 1
    return list(stations["name"] + ", " + stations["kind"].str.upper() if both else stations["name"])


def _figures(table: pd.DataFrame, wanted: dict[str, tuple[str, str, int]]) -> dict[str, list[str]]:
    return {
        label: [amount(value, kind, digits=digits) for value in table[name].tolist()]
        for name, (label, kind, digits) in wanted.items()
        if name in table
    }
