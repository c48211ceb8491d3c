"""Time limits, faults, the cap on AC power and tariffs, in everyday words."""

from __future__ import annotations

from typing import cast

from evagents.base.errors import count
from evagents.output.store.records import Summary, Values
from evagents.output.text.amounts import amount, listed


def managed_finding(summary: Summary) -> str:
    """The peak that the cap saves, and the energy that drivers lose."""
    if not (effect := cast(Values, summary).get("managed")):
        return ""
    capped, busiest = (
        f"from {amount(effect[f'{name}_without'], 'kw')} to {amount(effect[name], 'kw')}"
        for name in ("capped_hours_kw", "busiest_hour_kw")
    )
    return (
        f"The cap of {effect['cap_kw']:g} kW a plug takes the highest load in its hours {capped}, and that of the "
        f"whole day {busiest}. Drivers lose {amount(effect['kwh_lost_per_day'], 'kwh')} a day by it, or "
        f"{amount(effect['lost_share'], 'share')} of their energy."
    )


def lever_finding(summary: Summary) -> str:
    """What another way of running the stations is worth in new plugs."""
    lever = cast(Values, summary["comparison"]).get("lever")
    if lever is None or lever["plugs"] is None:
        return ""
    if not lever["plugs"]:
        return "This way of running the stations makes no clear difference to drivers, so it is worth no new plug."
    size = abs(lever["plugs"])
    about = "more than" if lever["at_least"] else "about"
    plugs = "less than one well-placed new plug" if size < 0.5 else f"{about} {count(size, 'well-placed new plug')}"
    if lever["plugs"] > 0:
        return f"This way of running the stations does as much for drivers as {plugs}."
    lost_kwh = summary["comparison"]["change"].get("kwh_unmet_per_day") or 0
    reason = f" They go without {amount(lost_kwh, 'kwh')} more a day." * (lost_kwh >= 1)
    return f"This way of running the stations costs drivers as much time as {plugs} would save them.{reason}"


def payment_finding(summary: Summary) -> str:
    """What a household without a driveway pays in a year; in a comparison, before and after."""
    sides = summary["comparison"].get("residents") if "comparison" in summary else None
    paid = [side.get("paid_per_year") for side in (sides.values() if sides else [summary.get("residents", {})])]
    if None in paid:
        return ""
    scenario = summary["scenario"]
    sums = " → ".join(dict.fromkeys(amount(float(f"{value:.3g}"), "count") for value in paid))
    usual = [
        f"{scenario['costs']['usual_price'][kind]:g} on {kind.upper()}"
        for kind in summary["kinds"]
        if kind not in scenario["tariffs"]
    ]
    assumed = (
        f", at an assumed price a kWh of {listed(usual)}"
        if usual and scenario["costs"]["without_tariff"] == "usual"
        else ""
    )
    currency = f" {scenario['plan']['currency']}" if scenario["plan"]["currency"] else ""
    return f"A household with one car and no driveway pays {sums}{currency} a year for charging{assumed}."


def operation_assumptions(summary: Summary) -> list[str]:
    """The limits and faults that the scenario's keys give each kind of plug."""
    lines = []
    for kind, keys in summary["scenario"].get("operation", {}).items():
        if not {kind, "all"} & set(summary["kinds"]):
            continue
        if keys["max_stay_min"]:
            start, stop = keys["max_stay_hours"]
            when = f" between {start:g} and {stop:g} h" * (stop - start != 24)
            obeying = amount(keys["obey_share"], "share", digits=0)
            lines.append(f"{kind.upper()} stays are limited to {keys['max_stay_min']:g} min{when}, and {obeying} obey.")
        if keys["uptime"] != 1:
            share = "as much of the time as was measured (97.2 %, unless calibrated)"
            share = share if keys["uptime"] == "measured" else f"{amount(keys['uptime'], 'share')} of the time"
            lines.append(
                f"{kind.upper()} plugs work {share}, and a repair takes {keys['repair_hours']:g} h on average."
            )
    return lines
