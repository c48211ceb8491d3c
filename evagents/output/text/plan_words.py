"""A plan in everyday words, the decision first. All of it works on stored plans too, which may have fewer columns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from evagents.base.errors import count
from evagents.finance.currency import cost_currency, may_be_dollars
from evagents.output.store.records import PlanFacts, Sides, Summary, Values
from evagents.output.text.amounts import amount, listed
from evagents.output.text.focus import focus_of
from evagents.output.text.money_words import in_currency, verdict
from evagents.output.text.need_words import resident_change

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_MOST_NAMES = 5
_SORTS = {"car park": "car park", "kerbside": "kerb"}
_MINUTES = {
    "cost_min": "the time lost per charge sought",
    "worst_tenth_min": "the time lost by the worst-off tenth",
    "worst_districts_min": "the time lost in the worst-off districts",
    "wait_min": "the mean wait",
}


def additions_of(results: ResultSet) -> pd.DataFrame:
    """The table of additions, with blanks for the columns that an older folder lacks."""
    table = results.tables["additions"]
    blanks: dict[str, Any] = {"action": table["kind"], "district": "", "town": "", "doubts": ""}
    blanks |= {"site_type": "", "survey": ""}
    blanks |= dict.fromkeys(["year", "cost", "power_kw", "charges_per_day", "kwh_per_day"], float("nan"))
    table = table.assign(**{name: blank for name, blank in blanks.items() if name not in table})
    return table.fillna(dict.fromkeys(["district", "town", "doubts", "site_type", "survey"], ""))


def currency_of(plan: PlanFacts) -> str | None:
    """The label of the plan's costs of building; None if they add assumed US dollars to sums in another currency."""
    assumed, products = bool(plan.get("costs_assumed")), plan.get("products", [])
    given = any(not product["assumed_cost"] or product["site_cost"] for product in products)
    return cost_currency(plan.get("currency"), assumed=assumed, given=given)


def money(value: float | None, plan: PlanFacts) -> str:
    """A cost of building. Assumed ones are in US dollars, whatever currency the plan names."""
    return in_currency(value, currency_of(plan) or "")


def plugs_of(rows: pd.DataFrame) -> str:
    """ "12 AC plugs and 2 DC plugs", or "14 plugs" for the paper's drivers."""
    by_kind = rows[rows["kind"].isin(["ac", "dc"])].groupby("kind")["added_plugs"].sum()
    if by_kind.empty:
        return count(rows["added_plugs"].sum(), "plug")
    return listed([count(plugs, f"{kind.upper()} plug") for kind, plugs in by_kind.items()])


def headline(results: ResultSet) -> str:
    """The decision in one sentence."""
    plan, table = results.summary["plan"], additions_of(results)
    if table.empty and plan["target"] is None and plan.get("stopped_by"):
        return "Nothing is worth building within these limits."
    if table.empty:
        return "Nothing needs to be built: the target is met already."
    when = f" by {table['year'].max():.0f}" if plan.get("years") else ""
    assumed = "an assumed " if plan.get("costs_assumed") else ""
    cost = "" if plan["cost"] is None else f", for {assumed}{money(plan['cost'], plan)}"
    sites = len(plan["sites"] if "sites" in plan else table.drop_duplicates(["lon", "lat"]))
    return f"Add {plugs_of(table)} at {count(sites, 'site')}{when}{cost}."


def decision(results: ResultSet) -> list[tuple[str, str]]:
    """Labelled paragraphs: what, where, when, the cost, what changes, who gains and how sure it is."""
    summary, table = results.summary, additions_of(results)
    if table.empty:
        return [("What", "The plan adds 0 plugs."), ("Target", _target(summary))]
    parts = {
        "What": _what(summary["plan"], table),
        "Where": _where(summary, table),
        "When": _when(summary["plan"], table),
        "Cost": cost(summary["plan"]),
        "Money": verdict(summary) if "finance" in summary else "",
        "What changes": f"{resident_change(summary)} {changes(summary)}".strip(),
        "Target": _target(summary),
        "Who gains": _gains(results),
        "How sure": _sureness(results, table),
    }
    return [(label, text) for label, text in parts.items() if text]


def deeds(plan: PlanFacts) -> str:
    """ "opens 3 stations and enlarges 2"."""
    parts = [f"opens {count(plan['new_stations'], 'station')}"] * bool(plan["new_stations"])
    if plan["enlarged_stations"]:
        parts.append(f"enlarges {plan['enlarged_stations'] if parts else count(plan['enlarged_stations'], 'station')}")
    return listed(parts)


def _what(plan: PlanFacts, table: pd.DataFrame) -> str:
    text = f"The plan adds {count(plan['plugs_added'], 'plug')}: it {deeds(plan)}."
    uses = []
    for kind, words in (("ac", "for cars that park (AC, {})"), ("dc", "for fast charging (DC, {})")):
        if len(own := table[table["kind"] == kind]):
            low, high = (f"{kw:.4g}" for kw in own["power_kw"].round(1).agg(["min", "max"]))
            uses.append((own["added_plugs"].sum(), words.format(f"{low} kW" if low == high else f"{low} to {high} kW")))
    if len(uses) == 1:
        return f"{text} {'The plug is' if uses[0][0] == 1 else 'The plugs are'} {uses[0][1]}."
    shares = [f"{plugs:,} {'is' if plugs == 1 else 'are'} {use}" for plugs, use in uses]
    return f"{text} Of the plugs, {listed(shares)}." if uses else text


def place_column(table: pd.DataFrame) -> str | None:
    """The column that best says where the additions lie, if any does."""
    if table["district"].nunique() > 1:
        return "district"
    return next((name for name in ("town", "district") if (table[name] != "").any()), None)


def _where(summary: Summary, table: pd.DataFrame) -> str:
    leading = list(dict.fromkeys(table["name"]))[:3]
    first = "; ".join(leading) if any("," in name for name in leading) else listed(leading)
    text = f"First on the list {'is' if table['name'].nunique() == 1 else 'are'} {first}."
    if column := place_column(table):
        plugs = table.groupby(table[column].replace("", "unnamed places"))["added_plugs"].sum()
        plugs = plugs.sort_values(ascending=False, kind="stable")
        shown = plugs if len(plugs) <= _MOST_NAMES + 1 else plugs.iloc[:_MOST_NAMES]
        names = [f"{name} ({number:,})" for name, number in shown.items()]
        if len(shown) < len(plugs):
            names.append(f"{len(plugs) - len(shown)} others ({plugs.sum() - shown.sum():,})")
        text = f"The plugs go to {listed(names) if len(plugs) > 1 else plugs.index[0]}. {text}"
    sorts = table.drop_duplicates(["lon", "lat"])["site_type"].value_counts()
    if found := [count(sorts[sort], noun) for sort, noun in _SORTS.items() if sort in sorts]:
        text += f" The new sites, {listed(found)}, come from the map and have not been surveyed."
    if not summary.get("districts") and (near := summary["plan"].get("near_edge")):
        text += (
            f" No border was given, and {near:,} of the additions {'lies' if near == 1 else 'lie'} near the map's edge."
        )
    return text


def _when(plan: PlanFacts, table: pd.DataFrame) -> str:
    if len(plan.get("years") or []) < 2:
        return ""
    stages = []
    for year in plan["years"]:
        own = table[table["year"] == year]
        cost = f" for {money(own['cost'].sum(), plan)}" if plan["cost"] is not None else ""
        stages.append(f"{year}: {plugs_of(own)}{cost}." if len(own) else f"{year}: nothing.")
    return " ".join(stages)


def cost(plan: PlanFacts) -> str:
    """The cost of building beside the budget, and what is assumed in it."""
    if plan["cost"] is None:
        return ""
    own = plan.get("currency") or currency_of(plan) or ""
    budget = f", of a budget of {in_currency(plan['budget'], own)}" if plan.get("budget") else ""
    text = f"{money(plan['cost'], plan)}{budget}."
    if plan.get("costs_assumed"):
        kinds = {product["kind"]: product["plug_cost"] for product in plan["products"] if product["assumed_cost"]}
        prices = [f"{price:,.0f} for {'an AC' if kind == 'ac' else 'a DC'} plug" for kind, price in kinds.items()]
        text += f" Costs are assumed: {listed(prices)}, as in California in US dollars, with nothing converted."
        if not may_be_dollars(own):
            text += f" They cannot be set against sums in {own}: give each product's plug_cost."
    return text


def _move(comparison: Sides, name: str, kind: str) -> str:
    """ "falls from 4.2 min to 3.9 min"."""
    before, after = (amount(side[name], kind) for side in (comparison["before"], comparison["after"]))
    low, high = (comparison["change"][f"{name}_{end}"] for end in ("low", "high"))
    if before == after:
        return f"stays at {after}"
    unclear = " (which may be chance)" * (low is None or low <= 0 <= high)
    return f"{'falls' if (comparison['change'][name] or 0) < 0 else 'rises'} from {before} to {after}{unclear}"


def changes(summary: Summary) -> str:
    """What changes for drivers."""
    comparison, plan = summary["comparison"], summary["plan"]
    year = f"In {plan['years'][-1]}, the" if plan.get("years") else "The"
    if focus_of(summary).on_failures:
        who = "attempts that" if comparison.get("residents") else "drivers who"
        text = (
            f"{year} share of {who} get no plug {_move(comparison, 'failed_share', 'share')}. The time lost per "
            f"charge sought, to driving, walking, queueing or going without, {_move(comparison, 'cost_min', 'min')}."
        )
    else:
        text = f"{year} time to a plug, driving and queueing, {_move(comparison, 'time_to_plug_min', 'min')}."
        if summary["demand"]["elastic"]:
            text += f" The share who give up {_move(comparison, 'lost_share', 'share')}."
    if plan["objective"] == "equity":
        figure = plan.get("objective_figure", "worst_tenth_min")
        text += f" {_MINUTES[figure].capitalize()} {_move(comparison, figure, 'min')}."
    return text


def _target(summary: Summary) -> str:
    plan, comparison = summary["plan"], summary["comparison"]
    figure, target = plan["figure"], plan["target"]
    if target is None:
        return ""
    if figure == "coverage":
        before, after = comparison["coverage"]["before"], comparison["coverage"]["after"]
        reach = {
            "ac": ("ac_walk_share", "a five-minute walk of AC"),
            "dc": ("dc_drive_share", "a ten-minute drive of DC"),
        }
        shares = [
            f"within {words} goes from {amount(before[key], 'share')} to {amount(after[key], 'share')}"
            for key, words in (reach[kind] for kind in sorted({product["kind"] for product in plan["products"]}))
        ]
        return f"The target was a coverage of {100 * target:g} %. The share of demand {', and that '.join(shares)}."
    reached = comparison["after"][figure]
    missed = " That is a narrow miss, by chance." * bool(reached is not None and reached > target)
    if figure == "failed_share":
        served = amount(1 - reached, "share")
        return f"The target was a plug for {100 * (1 - target):g} % of drivers; {served} get one.{missed}"
    return f"The target was {target:g} min for {_MINUTES[figure]}; it comes to {amount(reached, 'min')}.{missed}"


def best_gains(results: ResultSet) -> pd.DataFrame:
    """The three places of some size whose drivers save most."""
    gains = results.tables.get("gains", pd.DataFrame(columns=["district", "change_min", "demand_share"]))
    return gains[(gains["change_min"] <= -0.05) & (gains["demand_share"] >= 0.005)].head(3)


def _gains(results: ResultSet) -> str:
    comparison, best = results.summary["comparison"], best_gains(results)
    gaining, losing = (
        amount(share, "share", digits=0) for share in (comparison["gaining_share"], comparison["losing_share"])
    )
    losing = losing if comparison["losing_share"] >= 0.005 else "next to none"
    text = f"{gaining} of the demand clearly gains, and {losing} clearly loses."
    places = [name if name.startswith(("around ", "near ")) else f"in {name}" for name in best["district"]]
    savings = [f"{place} ({amount(-change, 'min')})" for place, change in zip(places, best["change_min"], strict=True)]
    return f"Drivers save most per charge {listed(savings)}. {text}" if savings else text


def _sureness(results: ResultSet, table: pd.DataFrame) -> str:
    plan, cases = results.summary["plan"], results.tables.get("sensitivity")
    if cases is None:
        return ""
    holding = plan["holding"]
    subject = f"{holding:,} of the {len(table):,} steps of the build list {'is' if holding == 1 else 'are'}"
    if holding in (0, len(table)):
        subject = "Every step of the build list is" if holding else "No step of the build list is"
    low, high = (amount(share, "share", digits=0) for share in (cases["saved_share"].min(), cases["saved_share"].max()))
    use = (
        "Each addition's use has the calibration's 80 % range."
        if plan["has_range"]
        else "Without a calibration, each addition's use is a what-if."
    )
    if (whole := plan.get("use", {})).get("charges_per_day_low") is not None:
        use += f" Together they should get {_with_range(whole, 'charges_per_day', 0)} charges a day."
    return (
        f"{subject} still a good buy in all {len(cases)} other futures tried, with less or more demand and with other "
        f"habits. In those the plan saves {low if low == high else f'{low[:-2]} to {high}'} of the time lost. {use}"
    )


def _with_range(row: Values, name: str, digits: int) -> str:
    text = amount(row[name], digits=digits)
    if pd.isna(row.get(f"{name}_low")):
        return text
    return f"{text} ({amount(row[f'{name}_low'], digits=digits)} to {amount(row[f'{name}_high'], digits=digits)})"


def _plugs(row: Values) -> str:
    power = "" if pd.isna(row["power_kw"]) else f" × {row['power_kw']:.3g} kW"
    return f"{row['added_plugs']}{power}" + (f" {row['kind'].upper()}" if row["kind"] in ("ac", "dc") else "")


def _sort(row: Values) -> str:
    """ "car park, about 40 spaces, not surveyed"."""
    size = "" if pd.isna(row["spaces"]) else "about " * bool(row["spaces_estimated"]) + count(row["spaces"], "space")
    return ", ".join(filter(None, [row["site_type"], size, row["survey"]]))


def addition_rows(results: ResultSet) -> list[list[str]]:
    """The build list, with its header. Columns that would be empty are left out."""
    plan, table = results.summary["plan"], additions_of(results)
    rows, place = table.to_dict("records"), place_column(table)
    columns = {
        "No.": [str(row["rank"]) for row in rows],
        "Site": [row["name"] for row in rows],
        str(place).capitalize(): [row[place] for row in rows] if place else None,
        "Sort": [_sort(row) for row in rows] if table["site_type"].isin(list(_SORTS)).any() else None,
        "Work": ["new station" if row["action"] == "new" else f"enlarge to {row['plugs_after']}" for row in rows],
        "Plugs": [_plugs(row) for row in rows],
        "Year": [f"{row['year']:.0f}" for row in rows] if len(plan.get("years") or []) > 1 else None,
        "Cost": [money(row["cost"], plan) for row in rows] if table["cost"].notna().any() else None,
    }
    if "holds" in table:
        columns["Charges a day"] = [_with_range(row, "charges_per_day", 1) for row in rows]
        columns["kWh a day"] = [_with_range(row, "kwh_per_day", 0) for row in rows]
        columns["Holds"] = ["yes" if row["holds"] else "not always" for row in rows]
    else:
        columns["Saves per request"] = [amount(row["saved_min"], "min", digits=2) for row in rows]
    return _rows(columns) if rows else []


def _rows(columns: dict[str, list[str] | None]) -> list[list[str]]:
    kept = [[name, *cells] for name, cells in columns.items() if cells is not None]
    return [list(row) for row in zip(*kept, strict=True)]


def year_rows(results: ResultSet) -> list[list[str]]:
    """Each year with and without the plan."""
    table, plan = results.tables.get("years"), results.summary["plan"]
    if table is None or len(table) < 2:
        return []
    columns = {
        "Year": [str(year) for year in table["year"]],
        "EVs": [amount(evs, "count") for evs in table["evs"]],
        "Plugs added": [amount(plugs, "count") for plugs in table["plugs_added"]],
        "Cost": None if plan["cost"] is None else [money(cost, plan) for cost in table["cost"]],
    }
    for name, label, kind in (("failed_share", "No plug", "share"), ("cost_min", "Time lost", "min")):
        for side in ("without", "with"):
            columns[f"{label}, {side} the plan"] = [amount(value, kind) for value in table[f"{name}_{side}"]]
    return _rows(columns)


def sensitivity_rows(results: ResultSet) -> list[list[str]]:
    """The plan in each of the other futures."""
    table, additions = results.tables.get("sensitivity"), len(results.tables["additions"])
    if table is None or not additions:
        return []
    rows = [
        [row.case, amount(row.saved_share, "share", digits=0), f"{row.holding} of {additions}"]
        for row in table.itertuples()
    ]
    return [["With", "Share of the time lost that is saved", "Steps that hold"], *rows]


def gain_rows(results: ResultSet) -> list[list[str]]:
    """The time lost per request by district or neighbourhood, with the largest gain first."""
    table = results.tables.get("gains")
    if table is None or results.tables["additions"].empty:
        return []
    rows = [
        [
            row.district,
            amount(row.demand_share, "share"),
            amount(row.before_min, "min"),
            amount(row.after_min, "min"),
            amount(row.change_min, "min", signed=True),
        ]
        for row in table.itertuples()
    ]
    return [["Where", "Share of demand", "Time lost without the plan", "With the plan", "Change"], *rows]
