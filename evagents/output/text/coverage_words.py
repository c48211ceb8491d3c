"""Who has a plug within reach, in words."""

from __future__ import annotations

from evagents.output.store.records import Summary
from evagents.output.text.amounts import amount

COVERAGE_COLUMNS = {
    "ac_walk_share": "Near AC",
    "no_driveway_walk_share": "Near AC, no driveway",
    "dc_drive_share": "Near DC",
    "kw_per_ev": "kW per EV",
}
"""The districts' columns of coverage that tables show, and their headings."""


def estimates_driveways(summary: Summary) -> bool:
    """Whether the homes without a driveway are an estimate from buildings."""
    return bool(summary["scenario"]["demand"].get("no_driveway") == "buildings")


def coverage_finding(summary: Summary) -> str:
    """The shares of the demand near each kind of plug, and the power per EV."""
    if not (cover := summary.get("coverage")):
        return ""
    reach = {
        "ac_walk_share": f"an AC plug within a {cover['walk_min']:g}-minute walk",
        "dc_drive_share": f"a DC plug within a {cover['drive_min']:g}-minute drive",
    }
    parts = [f"{amount(cover[name], 'share')} has {text}" for name, text in reach.items() if cover[name] is not None]
    text = f"Of the demand, {', and '.join(parts)}." if parts else ""
    if (near := cover.get("no_driveway_walk_share")) is not None:
        text += (
            f" {'An estimated ' * estimates_driveways(summary)}{amount(cover['no_driveway_share'], 'share', digits=0)} "
            f"of homes have no driveway, and {amount(near, 'share')} of those have an AC plug within that walk."
        )
    if cover["kw_per_ev"] is not None:
        text += (
            f" There are {amount(cover['kw_per_ev'])} kW of public power per EV; the EU asks its member states for "
            f"{cover['eu_kw_per_ev']:g}."
        )
    return text.strip()
