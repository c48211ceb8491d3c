"""report.html: one page that works offline, drawn from Results alone."""

from __future__ import annotations

from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

from evagents.output import words
from evagents.web.payload import page_data

if TYPE_CHECKING:
    from evagents.output.results import ResultSet

_KINDS = {
    "run": "Where charging queues form",
    "plan": "Where the next plugs should go",
    "compare": "Two scenarios compared",
}
_STATION_COLUMNS = (
    ("plugs", "Plugs", "", 0),
    ("utilisation", "In use", "share", 0),
    ("wait_min", "Wait", "min", 1),
    ("unserved_share", "Unserved", "share", 1),
    ("occupancy", "Cars", "", 1),
    ("equilibrium_occupancy", "Cars, equilibrium", "", 1),
    ("equilibrium_wait_min", "Wait, equilibrium", "min", 1),
    ("peak_kw", "Peak", "kw", 0),
)


def _asset(name: str) -> str:
    return resources.files("evagents.web").joinpath("assets", *name.split("/")).read_text(encoding="utf-8")


def _tiles(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The headline figures, each with its key in summary.json."""
    wanted = [
        ("agents.travel_min", "Mean drive", "min"),
        ("agents.wait_min", "Mean wait", "min"),
        ("agents.unserved_share", "Leave without a plug", "share"),
        *[("agents.lost_share", "Give up", "share")] * summary["demand"]["elastic"],
        ("price_of_anarchy", "Price of anarchy", ""),
        ("agents.peak_kw", "Peak power", "kw"),
    ]
    if "comparison" in summary:
        wanted.insert(0, ("comparison.change.time_to_plug_min", "Change in drive plus wait", "min"))
    tiles = []
    for key, label, kind in wanted:
        *path, name = key.split(".")
        figures, look = summary, {"signed": True, "digits": 2} if "change" in path else {}
        for part in path:
            figures = figures[part]
        text, ends = words.amount(figures[name], kind, **look), words.interval(figures, name, kind, **look)  # type: ignore[arg-type]
        tiles.append({"key": key, "label": label, "text": text, "note": ends if path else "in the fluid model"})
    return tiles


def _plan_tables(results: ResultSet) -> dict[str, Any]:
    if "additions" not in results.tables:
        return {}

    def saved(row: dict[str, Any]) -> str:
        return words.with_interval(row, "saved_min", "min", digits=2)

    additions, curve = (results.tables[name].to_dict("records") for name in ("additions", "benefit"))
    return {
        "additions": [
            ["Station", "Rank", "Kind", "Plugs added", "Plugs after", "Saves per request"],
            *([r["name"], r["rank"], r["kind"], r["added_plugs"], r["plugs_after"], saved(r)] for r in additions),
        ],
        "benefit": [["Plugs added", "Saved per request"], *([row["plugs_added"], saved(row)] for row in curve[1:])],
    }


def report_html(results: ResultSet) -> str:
    """The whole page. The template escapes users' text, and the scripts insert it only as text."""
    summary, (data, thinned) = results.summary, page_data(results)
    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    stations = results.stations.reset_index(drop=True).sort_values("wait_min", ascending=False, kind="stable")
    return pages.from_string(_asset("report.html")).render(
        summary=summary,
        kind=_KINDS[summary["kind"]],
        caveats=words.caveats(summary),
        tiles=_tiles(summary),
        changes=words.change_findings(results),
        findings=words.findings(results),
        comparison=words.comparison_rows(summary) if "comparison" in summary else None,
        plan=_plan_tables(results),
        models=words.model_rows(summary),
        agreement=words.agreement(summary),
        assumptions=words.assumptions(summary),
        columns=_STATION_COLUMNS,
        stations=stations.to_dict("index"),
        thinned=thinned,
        data=data,
        amount=words.amount,
        asset=_asset,
    )
