"""report.html: one page that works offline, drawn from Results alone."""

from __future__ import annotations

import copy
import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from evagents.base.errors import count
from evagents.output.store.records import Summary
from evagents.output.text import council_words, grid_words, money_words, plan_words, words
from evagents.output.text.amounts import amount, has_groups, listed
from evagents.output.text.focus import per_need, shows_needs
from evagents.output.text.method_words import agreement, assumptions, theory_findings
from evagents.output.text.need_words import need_rows
from evagents.output.text.rows import (
    comparison_rows,
    district_rows,
    group_change_rows,
    group_rows,
    model_rows,
    station_rows,
)
from evagents.web import tables
from evagents.web.basemap import Data
from evagents.web.coverage import coverage_tiles, supply_rows
from evagents.web.page import render
from evagents.web.payload import page_data

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_KINDS = {"run": "Public charging", "plan": "A plan for public charging", "compare": "Two scenarios compared"}
_TOPICS = {"drivers": "the drivers' habits", "tolls": "the tolls"}


def report_html(results: ResultSet) -> str:
    """The whole page: findings first, theory last. A plan has one page for the council, and folds the rest."""
    results = _with_one_value(results)
    summary, (data, thinned) = results.summary, page_data(results)
    stations = tables.station_rows(results)
    ours = results.stations["ours"].to_numpy() if "whole_map" in summary else np.ones(len(results.stations), dtype=bool)
    busiest = np.argsort(-results.stations["kwh_per_day"].to_numpy(dtype=float), kind="stable")
    shown = busiest[ours[busiest]].tolist()
    return render(
        "report.html",
        summary=summary,
        title=_title(summary),
        kind=_KINDS[summary["kind"]],
        caveats=_caveats(summary),
        has_groups=has_groups(summary),
        scope=words.scope(summary),
        tiles=tables.headline_tiles(summary),
        findings=words.findings(results),
        plan=_plan(results) if "plan" in summary else None,
        comparison=_comparison(results) if "comparison" in summary else None,
        groups=need_rows(summary) if shows_needs(summary) else group_rows(summary),
        attempts=group_rows(summary) if shows_needs(summary) else [],
        per_need=per_need(summary),
        coverage=coverage_tiles(summary),
        districts=district_rows(results),
        supply=supply_rows(results),
        substations=grid_words.supply_rows(results),
        crowded=station_rows(results),
        stations={"rows": [stations[0], *(stations[j + 1] for j in shown)], "positions": shown},
        assumptions=assumptions(summary),
        theory=_theory(results),
        thinned=thinned,
        version=summary["versions"]["evagents"],
        data=data | {"facts": stations},
    )


def _with_one_value(results: ResultSet) -> ResultSet:
    """Some stored comparisons measured the second design twice. The page then keeps to the paired, longer runs."""
    summary = results.summary
    if "comparison" not in summary or "steady" in summary:
        return results
    once = copy.deepcopy(summary)
    once["agents"] |= once["comparison"]["after"]
    if "plan" in once:
        once["comparison"]["labels"] = ["Without the plan", "With the plan"]
    return dataclasses.replace(results, summary=once)


def _title(summary: Summary) -> str:
    if summary["kind"] == "compare":
        return " → ".join(summary["comparison"]["labels"])
    year = summary["demand"].get("year")
    return f"{summary['name']} in {year}" if year and summary["kind"] == "run" else summary["name"]


def _caveats(summary: Summary) -> list[str]:
    """Those of the results, and those that only the first scenario of a comparison has."""
    caveats = words.caveats(summary)
    if summary["kind"] != "compare":
        return caveats
    comparison = summary["comparison"]
    first = comparison["before_scenario"]
    basis, calibration = comparison["before_demand_basis"], first["demand"].get("calibrated")
    before = words.caveats_of(first["stations"]["invented"], basis, calibration)
    if before == caveats:
        return caveats
    return [f"{label}: {' '.join(own)}" for label, own in zip(comparison["labels"], (before, caveats), strict=True)]


def _plan(results: ResultSet) -> Data:
    plan = results.summary["plan"]
    return {
        "headline": plan_words.headline(results),
        "caveats": council_words.caveats(results.summary),
        "tiles": tables.council_tiles(results.summary),
        "brief": council_words.brief(results),
        "decision": words.decision(results),
        "money": _money(results) if "finance" in results.summary else None,
        "additions": plan_words.addition_rows(results),
        # Not every stored plan has the spreadsheet.
        "file": "build_list.xlsx" if "products" in plan else "additions.csv",
        "year": plan["years"][-1] if plan.get("years") else None,
        "years": plan_words.year_rows(results),
        "benefit": tables.benefit_rows(results),
        "gains": plan_words.gain_rows(results),
        "sensitivity": plan_words.sensitivity_rows(results),
        "has_range": bool(plan.get("has_range")),
    }


def _money(results: ResultSet) -> Data:
    summary = results.summary
    return {
        "findings": money_words.findings(summary),
        "kinds": money_words.kind_rows(summary["finance"]),
        "sites": money_words.site_rows(results),
        "years": money_words.year_rows(results),
        "terms": money_words.term_rows(summary),
    }


def _comparison(results: ResultSet) -> Data:
    summary = results.summary
    return {
        "labels": summary["comparison"]["labels"],
        "findings": [] if "plan" in summary else words.change_findings(results),
        "differences": "" if "plan" in summary else _differences(results),
        "rows": comparison_rows(summary),
        "groups": group_change_rows(summary),
        "requests": amount(summary["comparison"]["requests"], "count"),
    }


def _differences(results: ResultSet) -> str:
    """How two scenarios differ."""
    summary, parts = results.summary, []
    for kind, rows in results.layers["station_changes"].groupby("kind", sort=False):
        plugs = int(rows["added_plugs"].sum())
        parts.append(f"{count(len(rows), f'{kind} station')} ({'+' if plugs > 0 else '−'}{count(abs(plugs), 'plug')})")
    first, second = summary["comparison"]["before_scenario"], summary["scenario"]
    others = [topic for section, topic in _TOPICS.items() if first.get(section) != second.get(section)]
    # One demand can be stated in several ways, so it is compared by its requests.
    was, now = (
        side.get("requests_per_day") for side in (summary["comparison"]["before"], summary["comparison"]["after"])
    )
    if was and now and abs(now / was - 1) > 0.01:
        others.insert(0, f"demand ({amount(was, 'count')} → {amount(now, 'count')} requests a day)")
    differ = f"differ in {listed(others)}"
    if not parts:
        return (
            f"With as many plugs at each station, the scenarios {differ}."
            if others
            else "Both have as many plugs at each station."
        )
    return f"“{summary['comparison']['labels'][1]}” has {listed(parts)}." + f" They also {differ}." * bool(others)


def _theory(results: ResultSet) -> Data:
    summary = results.summary
    return {
        "findings": theory_findings(summary),
        "agreement": agreement(summary),
        "models": model_rows(summary),
        "stations": tables.theory_rows(results),
        "names": sorted(enumerate(tables.station_labels(results)), key=lambda entry: entry[1]),
    }
