"""The report's tiles and table on who has a plug within reach."""

from __future__ import annotations

from evagents.output.store.records import Summary
from evagents.output.store.results import ResultSet
from evagents.output.text.amounts import amount
from evagents.output.text.coverage_words import estimates_driveways
from evagents.web.page import Rows, rows_of
from evagents.web.tables import Tile, changed_tile


def coverage_tiles(summary: Summary) -> list[Tile]:
    """The share of demand near each kind of plug, and the power per EV beside the EU's target."""
    if not (cover := summary.get("coverage")):
        return []
    homes = "of those homes" + ", by an estimate from buildings" * estimates_driveways(summary)
    wanted = {
        "ac_walk_share": (f"Within a {cover['walk_min']:g}-minute walk of AC", "share", "of the demand"),
        "no_driveway_walk_share": (f"No driveway, and AC within {cover['walk_min']:g} minutes", "share", homes),
        "dc_drive_share": (f"Within a {cover['drive_min']:g}-minute drive of DC", "share", "of the demand"),
        "kw_per_ev": ("kW of public power per EV", "", f"the EU asks its member states for {cover['eu_kw_per_ev']:g}"),
    }
    sides, tiles = summary.get("comparison", {}).get("coverage"), []
    for name, (label, kind, note) in wanted.items():
        if cover.get(name) is not None:
            figure = {"key": f"coverage.{name}", "text": amount(cover[name], kind)}
            figure = (
                changed_tile(sides, "comparison.coverage", name, kind) if sides and name in sides["before"] else figure
            )
            tiles.append(figure | {"label": label, "note": note})
    return tiles


def supply_rows(results: ResultSet) -> Rows:
    """In a plan or a comparison: each of our districts' plugs and coverage, before and after."""
    table = results.tables.get("districts")
    if table is None or "before_kw" not in table:
        return []
    table = table[table["ours"]].sort_values("name")
    columns = {"District": list(table["name"])}
    for name, label, kind in (
        ("ac_plugs", "AC plugs", "count"),
        ("dc_plugs", "DC plugs", "count"),
        ("ac_walk_share", "Near AC", "share"),
        (
            "no_driveway_walk_share",
            "Near AC, no driveway" + " (estimate)" * estimates_driveways(results.summary),
            "share",
        ),
        ("dc_drive_share", "Near DC", "share"),
        ("kw_per_ev", "kW per EV", ""),
    ):
        if f"before_{name}" in table and table[name].notna().any():
            pairs = zip(table[f"before_{name}"], table[name], strict=True)
            columns[label] = [" → ".join(dict.fromkeys(amount(value, kind) for value in pair)) for pair in pairs]
    return rows_of(columns)
