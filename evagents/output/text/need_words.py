"""Where needs end, in everyday words."""

from __future__ import annotations

from evagents.output.store.records import Summary
from evagents.output.text.amounts import amount, interval, listed

NEED_COLUMNS = {
    "first_try_share": "First try",
    "came_back_share": "Came back",
    "fast_instead_share": "DC instead",
    "elsewhere_share": "Elsewhere",
    "unmet_share": "Unmet",
}
RESIDENT_FIGURES = {
    "near_home_share": ("Without a driveway: charge near home", "share"),
    "fast_instead_share": ("Must use DC instead", "share"),
    "hours_per_year": ("Which costs each a year", "hours"),
}
_ENDS = {
    "first_try_share": "get a plug at the first try",
    "came_back_share": "come back for one",
    "fast_instead_share": "use DC instead of AC",
    "elsewhere_share": "are met elsewhere (at home, at work or beyond the map)",
    "unmet_share": "go unmet",
}


def resident_findings(summary: Summary) -> list[str]:
    """How those without a driveway charge, what that costs them, and how sure it is."""
    residents = summary.get("residents")
    if residents is None or residents["near_home_share"] is None:
        return []
    near, fast, hours = (amount(residents[name], kind, digits=0) for name, (_, kind) in RESIDENT_FIGURES.items())
    cars = amount(float(f"{residents['cars']:.2g}"), "count")
    where = " beyond the map, at an assumed hour and a half each" if residents["beyond_share"] else ""
    lines = [
        f"Residents without a driveway (about {cars} cars) get {near} of their charges near home. For {fast} they must "
        f"drive to a fast charger{where}, which costs the average one {hours} a year."
    ]
    if "moved_most_by" in residents:
        ends = interval(residents, "near_home_share", "share", digits=0)
        lines.append(
            f"With other plausible habits, the share near home is {ends}. "
            f"The assumption that moves it most is {residents['moved_most_by']}."
        )
    return lines


def need_finding(summary: Summary) -> str:
    """The five endings of all needs."""
    agents = summary["agents"]
    shown = [name for name in _ENDS if (agents[name] or 0) >= 0.0005 or name == "unmet_share"]
    ends = listed([f"{amount(agents[name], 'share')} {_ENDS[name]}" for name in shown])
    return f"Of all {amount(agents['needs_per_day'], 'count')} charges needed on a day, {ends}."


def need_rows(summary: Summary) -> list[list[str]]:
    """Where each group's needs end."""
    rows = {f"{name} ({row['kind'].upper()})": row for name, row in summary["groups"].items()}
    rows |= {"All drivers": summary["agents"]} if len(rows) > 1 else {}
    table = [["Drivers", "Needs a day", *NEED_COLUMNS.values(), "Energy a day"]]
    for label, row in rows.items():
        shares = [amount(row[name], "share") for name in NEED_COLUMNS]
        table.append([label, amount(row["needs_per_day"], "count"), *shares, amount(row["kwh_per_day"], "kwh")])
    return table


def resident_change(summary: Summary) -> str:
    """In a comparison: what changes for those without a driveway."""
    sides = summary["comparison"].get("residents")
    if sides is None or sides["before"]["near_home_share"] is None:
        return ""
    near, hours = (
        " to ".join(amount(sides[side][name], kind, digits=0) for side in ("before", "after"))
        for name, kind in (("near_home_share", "share"), ("hours_per_year", "hours"))
    )
    return (
        f"For residents without a driveway, charges near home go from {near}, and the time spent on fast charging "
        f"from {hours} a year."
    )


def kind_reason(summary: Summary) -> str:
    """Why a plan prefers kerbside plugs or a hub."""
    buys, before = summary["plan"].get("best_buys"), summary["comparison"]["before"]
    if not buys or before["away_share"] is None:
        return ""
    hours = {kind: 1000 * buy["hours_per_year"] / buy["cost"] for kind, buy in buys.items()}
    ac, dc = (amount(hours[kind], digits=0 if hours[kind] >= 10 else 1) for kind in ("ac", "dc"))
    away = amount(before["away_share"], "share", digits=0)
    if hours["ac"] >= hours["dc"]:
        return (
            f"Kerbside plugs are the better buy: {away} of residents' charges find no plug near home, and enough of "
            f"them live within a walk of one site. Each 1,000 spent saves drivers {ac} hours a year at the best "
            f"kerbside site, and {dc} at the best hub."
        )
    lack = (
        "the map has no fast charger"
        if not buys["dc"]["existing_plugs"]
        else "today's fast chargers are far, slow or full"
    )
    return (
        f"A hub is the better buy: {lack}, and a kerbside site would reach few drivers who lack a plug. Each 1,000 "
        f"spent saves drivers {dc} hours a year at the best hub, and {ac} at the best kerbside site."
    )
