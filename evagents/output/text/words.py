"""The findings in everyday words, for the terminal and the report.

They are made from the results alone, and cope with folders that lack the keys which format 1 does not require.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from evagents.base.errors import count
from evagents.output.store.records import Summary
from evagents.output.text import plan_words
from evagents.output.text.amounts import FIGURES, amount, interval, listed
from evagents.output.text.coverage_words import coverage_finding
from evagents.output.text.focus import focus_of, label_of, shows_needs
from evagents.output.text.grid_words import grid_decision, grid_finding
from evagents.output.text.limit_words import left_over, power_per_ev
from evagents.output.text.need_words import (
    RESIDENT_FIGURES,
    kind_reason,
    need_finding,
    resident_change,
    resident_findings,
)
from evagents.output.text.operation_words import lever_finding, managed_finding, payment_finding
from evagents.output.text.rows import (
    change_text,
    station_label,
)

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_REASONS = {
    "too_far_share": "have no station within reach",
    "impatient_share": "find every offer too slow to set off",
    "turned_away_share": "leave a full station without queueing",
    "left_queue_share": "leave a queue",
}


def caveats_of(invented: bool, basis: str, calibration: str | None = None) -> list[str]:
    """What every reader must know first: whether the stations are real, and the demand calibrated."""
    demand = "Demand is assumed, not calibrated to measurements, so read this as a what-if."
    if basis == "calibrated":
        demand = f"Demand was calibrated {calibration.removesuffix('.')}." if calibration else "Demand was calibrated."
    return ["The stations are invented."] * bool(invented) + [demand]


def caveats(summary: Summary) -> list[str]:
    """The caveats of a run."""
    demand = summary["demand"]
    return caveats_of(summary["city"]["invented_stations"], demand["basis"], demand["calibration"])


def scope(summary: Summary) -> str:
    """Which districts the figures count, if not the whole map; else nothing."""
    districts = summary.get("districts")
    if districts is None or "whole_map" not in summary:
        return ""
    ours = (
        listed(districts["ours"])
        if len(districts["ours"]) <= 4
        else f"the {len(districts['ours']):,} districts inside the border"
    )
    share = amount(districts["demand_share"], "share")
    return f"The whole map is simulated, but the figures count only {ours}, with {share} of its demand."


def tiles(summary: Summary) -> list[dict[str, str]]:
    """The headline figures: each one's `key` in summary.json, its `label`, its `text`, and its interval as `note`."""
    agents = summary["agents"]
    names = ["found_full_share", "failed_share" if "failed_share" in agents else "unserved_share", "time_to_plug_min"]
    names += ["walk_min" if agents.get("walk_min") else "wait_min", "kwh_per_day"]
    residents = summary.get("residents") if focus_of(summary).lead == "away_share" else None
    shown = {name: FIGURES[name] for name in (["unmet_share", "kwh_per_day"] if residents else names)}
    shown["busiest_hour_kw"] = ("Power in the busiest hour" if agents.get("busiest_hour") else "Mean power", "kw")
    first = [
        {
            "key": f"residents.{name}",
            "label": label,
            "text": amount(residents[name], kind, digits=0),
            "note": interval(residents, name, kind, digits=0),
        }
        for name, (label, kind) in RESIDENT_FIGURES.items()
        if residents
    ]
    return first + [
        {
            "key": f"agents.{name}",
            "label": label,
            "text": amount(agents[name], kind),
            "note": interval(agents, name, kind),
        }
        for name, (label, kind) in shown.items()
        if name in agents
    ]


def findings(results: ResultSet) -> list[str]:
    """What drivers meet, most important first."""
    summary = results.summary
    if summary["agents"]["wait_min"] is None:
        advice = "Raise the demand, the hours, the patience or the longest walk."
        return [f"No driver went to a station in the measured hours. {advice}"]
    first = [*resident_findings(summary), need_finding(summary)] if shows_needs(summary) else [_getting_a_plug(summary)]
    lines = [*first, _time_to_a_plug(summary), _worst_hour(summary), _worst_stations(results)]
    lines += [_worst_areas(results), coverage_finding(summary), _energy(summary), grid_finding(results)]
    return [line for line in (*lines, managed_finding(summary), payment_finding(summary)) if line]


def _getting_a_plug(summary: Summary) -> str:
    agents = summary["agents"]
    if "failed_share" not in agents:
        lost = f" {amount(agents['lost_share'], 'share')} give up before they set off." * summary["demand"]["elastic"]
        return f"{amount(agents['unserved_share'], 'share')} leave without a plug.{lost}"
    reasons = sorted((name for name in _REASONS if agents[name] >= 0.0005), key=lambda name: -agents[name])
    walks = {row["rule"]["max_walk_min"] for row in summary["kinds"].values() if row["rule"]["access"] == "walk"}
    texts = dict(_REASONS)
    if len(walks) == 1:
        texts["too_far_share"] = f"have no station within a {walks.pop():g}-minute walk"
    why = listed([f"{amount(agents[name], 'share')} {texts[name]}" for name in reasons])
    if len(reasons) == 1:
        why = f"they {texts[reasons[0]]}"
    return (
        f"Of all {amount(agents['requests_per_day'], 'count')} drivers who want a plug on a day, "
        f"{amount(agents['found_full_share'], 'share')} find a station full, and "
        f"{amount(agents['failed_share'], 'share')} get no plug{': ' * bool(why)}{why}."
    )


def _time_to_a_plug(summary: Summary) -> str:
    agents = summary["agents"]
    parts = f"{amount(agents['travel_min'], 'min')} of driving and {amount(agents['wait_min'], 'min')} in a queue"
    if agents["wait_min"] < 0.05:
        parts = "hardly anyone queues, so it is spent driving"
    text = f"The time to a plug is {amount(agents['time_to_plug_min'], 'min')} on average: {parts}."
    if len(kinds := summary.get("kinds", {})) > 1:
        each = [f"{amount(row['time_to_plug_min'], 'min')} for {kind.upper()}" for kind, row in kinds.items()]
        text += f" It is {listed(each)}."
    if agents.get("walk_min"):
        walked = [kind.upper() for kind, row in summary["kinds"].items() if row["rule"]["access"] == "walk"]
        text += f" Those who park at {listed(walked)} plugs then walk back for {amount(agents['walk_min'], 'min')}."
    return text


def _worst_hour(summary: Summary) -> str:
    if not (peak := summary.get("peak")):
        return ""
    busiest = f"Demand peaks in the hour from {peak['demand_hour']}."
    if not focus_of(summary).on_failures:
        return (
            f"{busiest} Waits are longest in the hour from {peak['wait_hour']}, at {amount(peak['wait_min'], 'min')}."
        )
    if shows_needs(summary) or (peak["failed_share_low"] or 0) <= summary["agents"]["failed_share"]:
        return busiest
    share = amount(peak["failed_share"], "share")
    return f"{busiest} Chances are worst around {peak['failed_hour']}, when {share} get no plug."


def _worst_stations(results: ResultSet) -> str:
    summary, worst = results.summary, results.summary.get("worst_stations")
    if not worst or not worst["above_average"]:
        return ""
    name, by_wait = worst["figure"], worst["figure"] == "wait_min"
    if not worst["ids"]:
        worse = "Waits are clearly above the average" if by_wait else "Drivers find every plug taken unusually often"
        stations = count(len(worst["above_average"]), "station")
        return f"{worse} at {stations}. None can be called the worst, as the intervals at the top overlap."
    rows = results.tables["stations"].set_index("id").loc[worst["ids"]].to_dict("records")
    named = "; ".join(f"{station_label(row, summary)} ({amount(row[name], FIGURES[name][1])})" for row in rows)
    return f"{'The longest waits are' if by_wait else 'Drivers most often find every plug taken'} at {named}."


def _worst_areas(results: ResultSet) -> str:
    summary, agents = results.summary, results.summary["agents"]
    name = focus_of(summary).lead
    areas = results.tables["areas"].dropna(subset=name)
    worst = areas.head(max(len(areas) // 10, 1))
    if not (worst[name] > 0).any():
        return ""
    places: dict[str, str] = {}
    for row in worst.to_dict("records"):
        street, place = row["street"] or f"{row['lat']:.4f}, {row['lon']:.4f}", row.get("place")
        places.setdefault(place or street, f"{street} ({place})" if place else street)
    around = f"lies around {'; '.join(places.values())}"
    if focus_of(summary).on_failures:
        share = amount(worst[name] @ worst["demand_per_hour"] / worst["demand_per_hour"].sum(), "share")
        what = "of residents' charges are not near home" if name == "away_share" else "get no plug"
        return f"The tenth of demand with the worst chances, where {share} {what}, {around}."
    if "comparison" in summary:
        return f"The worst-off tenth of demand {around}."
    return f"The worst-off tenth of demand needs {amount(agents['worst_tenth_min'], 'min')} to a plug, and {around}."


def _energy(summary: Summary) -> str:
    agents = summary["agents"]
    text = (
        f"Drivers get {amount(agents['kwh_per_day'], 'kwh')} a day, and go without "
        f"{amount(agents['kwh_unmet_per_day'], 'kwh')} that they wanted."
    )
    if agents.get("kwh_elsewhere_per_day"):
        text += f" They take another {amount(agents['kwh_elsewhere_per_day'], 'kwh')} elsewhere."
    stations = "The stations inside the border" if "whole_map" in summary else "The stations"
    if not agents.get("busiest_hour_kw"):
        return text
    if agents["busiest_hour"] is None:
        return f"{text} {stations} draw {amount(agents['busiest_hour_kw'], 'kw')} on average."
    peak = f"in the hour from {agents['busiest_hour']}: {amount(agents['busiest_hour_kw'], 'kw')}"
    return f"{text} {stations} draw most {peak}."


def decision(results: ResultSet) -> list[tuple[str, str]]:
    """A plan's labelled paragraphs, with the reason for its kind of plug after the first, and its limits last."""
    what, *rest = plan_words.decision(results)
    why = kind_reason(results.summary)
    limits = {
        "Why no more": left_over(results.summary),
        "Power per EV": power_per_ev(results.summary),
        "Grid": grid_decision(results),
    }
    return [(label, text) for label, text in (what, ("Why", why), *rest, *limits.items()) if text]


def change_findings(results: ResultSet) -> list[str]:
    """What a plan or a comparison shows; nothing for a plain run."""
    summary = results.summary
    if "comparison" not in summary:
        return []
    comparison, lines = summary["comparison"], [plan_words.headline(results)] if "plan" in summary else []
    before, after, change = comparison["before"], comparison["after"], comparison["change"]
    lines += filter(None, [resident_change(summary)])
    for name in focus_of(summary).changes:
        kind, low, high = FIGURES[name][1], change[f"{name}_low"], change[f"{name}_high"]
        levels = f"from {amount(before[name], kind)} to {amount(after[name], kind)}"
        if change_text(change, name) == "none":
            lines.append(f"{label_of(name, summary)}: {amount(after[name], kind)}, with no change.")
        else:
            doubt = ", which may be chance" if low is None or low <= 0 <= high else ""
            lines.append(f"{label_of(name, summary)}: {levels}, a change of {change_text(change, name)}{doubt}.")
    gaining, losing = (amount(share, "share") for share in (comparison["gaining_share"], comparison["losing_share"]))
    lines.append(f"{gaining} of demand clearly gains, and {losing} clearly loses.")
    lines += [lever_finding(summary), managed_finding(summary), payment_finding(summary), grid_finding(results)]
    return [line for line in lines if line]
