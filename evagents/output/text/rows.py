"""Tables as rows of text under a header, for the terminal and the report. Each is empty if it has nothing to show."""

from __future__ import annotations

from typing import TYPE_CHECKING

from evagents.output.store.records import Sides, Summary, Values
from evagents.output.text.amounts import FIGURES, amount, has_groups, with_interval
from evagents.output.text.coverage_words import COVERAGE_COLUMNS
from evagents.output.text.focus import focus_of, label_of, shows_needs
from evagents.output.text.need_words import NEED_COLUMNS

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

Rows = list[list[str]]
MOST_STATIONS = 8
_HEADERS = {
    "found_full_share": "Found full",
    "failed_share": "No plug",
    "time_to_plug_min": "To a plug",
    "walk_min": "Walk",
    "kwh_per_day": "Energy a day",
    "away_share": "Not near home",
    **NEED_COLUMNS,
}


def _felt(summary: Summary) -> list[str]:
    """The figures that lead every table."""
    return ["found_full_share", "failed_share", "time_to_plug_min"] + ["walk_min"] * bool(summary["agents"]["walk_min"])


def _cells(figures: Values, names: list[str]) -> list[str]:
    # Those who drive to a plug and wait in the car have no walk, which is not the same as a short one.
    return [amount(figures[name] or None if name == "walk_min" else figures[name], FIGURES[name][1]) for name in names]


def _group_label(name: str, kind: str) -> str:
    return f"{name} ({kind.upper()})"


def group_rows(summary: Summary) -> Rows:
    """What each group and each kind of plug meets."""
    if not has_groups(summary):
        return []
    rows: dict[str, Values] = {}
    names = [*_felt(summary), "kwh_per_day"]
    for kind, together in summary["kinds"].items():
        groups = {name: figures for name, figures in summary["groups"].items() if figures["kind"] == kind}
        rows |= {_group_label(name, kind): figures for name, figures in groups.items()}
        if 1 < len(groups) < len(summary["groups"]):
            rows[f"All on {kind.upper()}"] = together
    if len(rows) > 1:
        rows["All drivers"] = summary["agents"]
    return [
        ["Drivers", "Requests a day", *(_HEADERS[name] for name in names)],
        *([label, amount(row["requests_per_day"], "count"), *_cells(row, names)] for label, row in rows.items()),
    ]


def district_rows(results: ResultSet) -> Rows:
    """Our districts, worst first; in a comparison, with the changes, and the greatest gain first."""
    summary, table = results.summary, results.tables.get("districts")
    if table is None:
        return []
    table, lead = table[table["ours"]], focus_of(summary).lead
    if f"change_{lead}" in table:
        records = table.sort_values(f"change_{lead}", kind="stable").to_dict("records")
        return _changes_by("District", {row["name"]: _sides(row) for row in records}, _changing(summary))
    names = ["away_share", "elsewhere_share", "unmet_share", "walk_min"] if lead == "away_share" else _felt(summary)
    count = "needs" if lead == "away_share" else "requests"
    coverage = {name: label for name, label in COVERAGE_COLUMNS.items() if name in table and table[name].notna().any()}
    rows = [["District", f"{count.capitalize()} a day", *(_HEADERS[name] for name in names), *coverage.values()]]
    for row in table.sort_values(lead, ascending=False, kind="stable").to_dict("records"):
        near = [amount(row[name], "share" if name.endswith("_share") else "") for name in coverage]
        rows.append([row["name"], amount(row[f"{count}_per_day"], digits=1), *_cells(row, names), *near])
    return rows


def _sides(row: Values) -> Sides:
    """A district's row as the before, after and change of a comparison."""
    before, change = (
        {name.removeprefix(prefix): row[name] for name in row if name.startswith(prefix)}
        for prefix in ("before_", "change_")
    )
    return {"before": before, "after": row, "change": change}


def group_change_rows(summary: Summary) -> Rows:
    """In a comparison: what changes for each group."""
    groups = summary.get("comparison", {}).get("groups", {})
    if len(groups) < 2:
        return []
    labelled = {_group_label(name, summary["groups"][name]["kind"]): sides for name, sides in groups.items()}
    return _changes_by(
        "Drivers", labelled, ["first_try_share", "unmet_share"] if shows_needs(summary) else _changing(summary)
    )


def _changing(summary: Summary) -> list[str]:
    lead = focus_of(summary).lead
    return (
        [lead, "elsewhere_share"]
        if lead == "away_share"
        else list(dict.fromkeys([lead, "failed_share", "time_to_plug_min"]))
    )


def _changes_by(header: str, parts: dict[str, Sides], names: list[str]) -> Rows:
    rows = [[header, *(label for name in names for label in (FIGURES[name][0], "Change (95 % interval)"))]]
    for label, sides in parts.items():
        cells = [label]
        for name in names:
            kind = FIGURES[name][1]
            cells.append(" → ".join(amount(side[name], kind) for side in (sides["before"], sides["after"])))
            cells.append(change_text(sides["change"], name))
        rows.append(cells)
    return rows


def change_text(change: Values, name: str) -> str:
    """A change with its interval. That of a share is in points, so that nobody reads it as a relative change."""
    kind = FIGURES[name][1]
    digits = 2 if kind == "min" else None
    ends = [change[f"{name}{end}"] for end in ("", "_low", "_high")]
    if all(end is not None and amount(end, kind, digits=digits) == amount(0, kind, digits=digits) for end in ends):
        return "none"
    text = with_interval(change, name, kind, signed=True, digits=digits)
    return text.replace(" %)", ")").replace(" min)", ")").replace(" kWh)", ")").replace(" %", " points")


def station_label(row: Values, summary: Summary) -> str:
    """A station's name, with its kind where there are two."""
    return f"{row['name']}, {row['kind'].upper()}" if len(summary.get("kinds", ())) > 1 else row["name"]


def station_rows(results: ResultSet) -> Rows:
    """Stations whose intervals put them above the average, the surest first."""
    summary, worst = results.summary, results.summary.get("worst_stations")
    if not worst or not worst["above_average"]:
        return []
    by_wait = worst["figure"] == "wait_min"
    title = "Longer waits than average" if by_wait else "Found full more than average"
    rows = [[title, "Plugs", "Charges a day", "In use", "Wait" if by_wait else "Found full"]]
    stations = results.tables["stations"].set_index("id").loc[worst["above_average"][:MOST_STATIONS]]
    for row in stations.to_dict("records"):
        use = [f"{row['plugs']:,}", amount(row["charges_per_day"], digits=1), amount(row["utilisation"], "share")]
        figure = with_interval(row, worst["figure"], FIGURES[worst["figure"]][1])
        rows.append([station_label(row, summary), *use, figure])
    return rows


def comparison_rows(summary: Summary) -> Rows:
    """Before, after and the paired change."""
    comparison = summary["comparison"]
    before, after = comparison["before"], comparison["after"]
    names = ["found_full_share", "failed_share", "time_to_plug_min", "travel_min", "wait_min"]
    names += ["walk_min"] * bool(before.get("walk_min") or after.get("walk_min"))
    names += ["unserved_share"] * ("failed_share" not in before)
    if shows_needs(summary):
        names = [
            *["away_share"] * (before.get("away_share") is not None),
            *NEED_COLUMNS,
            "found_full_share",
            "walk_min",
        ]
    if "cost_min" in (focus := focus_of(summary)).tiles:
        names += ["cost_min"] if focus.on_failures else ["lost_share", "cost_min"]
    rows = [["", *comparison["labels"], "Change (95 % interval)"]]
    for name in (*names, "worst_tenth_min", "utilisation", "kwh_per_day", "kwh_unmet_per_day"):
        if name in before:
            levels = [amount(side[name], FIGURES[name][1]) for side in (before, after)]
            rows.append([label_of(name, summary), *levels, change_text(comparison["change"], name)])
    return rows


def model_rows(summary: Summary) -> Rows:
    """The agents beside each theory, on the whole map."""
    agents = {"agents": summary["agents"], "tolled": summary["optimal_tolls"]["agents"]}
    agents, whole = summary.get("whole_map", agents), ", whole map" * ("whole_map" in summary)
    models = {
        f"Agents{whole}": agents["agents"],
        "Agents, optimal tolls": agents["tolled"],
        "Equilibrium": summary["equilibrium"],
        "Social optimum": summary["optimum"],
        "Nearest station": summary["nearest"],
    }
    columns = {name: FIGURES[name] for name in ("travel_min", "wait_min")}
    if has_groups(summary):
        # The theory's cost counts walks and failures too, so the agents' cars driving or queueing are not its like.
        models |= {label: {**row, "social_cost": None} for label, row in list(models.items())[:2]}
        columns |= {"failed_share": FIGURES["failed_share"], "social_cost": ("Social cost (min/min)", "")}
    else:
        columns["social_cost"] = ("Cars driving or queueing", "")
    if summary["demand"]["elastic"]:
        columns |= {"lost_share": FIGURES["lost_share"], "surplus": ("Surplus (min/min)", "")}
    rows = [["", *(label for label, _ in columns.values())]]
    for label, figures in models.items():
        cells = [amount(figures.get(name), kind) for name, (_, kind) in columns.items()]
        rows.append([label, cells[0], with_interval(figures, "wait_min", "min"), *cells[2:]])
    return rows
