"""A plan's first page: what a councillor needs, in few enough words to print on one sheet beside the map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from evagents.base.errors import count
from evagents.output.store.records import Summary
from evagents.output.text import grid_words, money_words, plan_words, words
from evagents.output.text.amounts import amount, listed

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_MOST_PLACES, _MOST_YEARS, _LONGEST_NAME = 3, 4, 40


def caveats(summary: Summary) -> list[str]:
    """Those of the results, without a calibration's scores."""
    demand = summary["demand"]
    calibration = demand["calibration"] or ""
    told = calibration.partition("; on data left out")[0].partition(" A plain rule beats")[0].removesuffix(".")
    told += ". In a test, a rule of thumb forecast use better than this model" * ("A plain rule beats" in calibration)
    return words.caveats_of(summary["city"]["invented_stations"], demand["basis"], told)


def brief(results: ResultSet) -> list[tuple[str, str]]:
    """Labelled paragraphs: the decision, who gains, the money, and the main doubt."""
    summary, table = results.summary, plan_words.additions_of(results)
    if table.empty:
        return words.decision(results)
    parts = {
        "The decision": [_what(summary, table), _when(summary, table), _kind(summary), *_limits(results)],
        "Who gains": [_residents(summary) or plan_words.changes(summary), _places(results)],
        "The money": [money_words.verdict(summary), "" if "finance" in summary else plan_words.cost(summary["plan"])],
        "The main doubt": [_use(summary), _futures(table), _survey(table)],
    }
    joined = {label: " ".join(filter(None, sentences)) for label, sentences in parts.items()}
    return [(label, text) for label, text in joined.items() if text]


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _what(summary: Summary, table: pd.DataFrame) -> str:
    text = f"The plan {plan_words.deeds(summary['plan'])}."
    column = plan_words.place_column(table)
    if column is None or (named := table[table[column] != ""]).empty:
        return f"{text} First on the list is {_short(table['name'].iloc[0])}."
    plugs = named.groupby(column)["added_plugs"].sum().sort_values(ascending=False, kind="stable").head(_MOST_PLACES)
    places = listed([f"{_short(name)} ({number:,})" for name, number in plugs.items()])
    return f"{text} The {'most ' * int(plugs.sum() < table['added_plugs'].sum())}plugs go to {places}."


def _when(summary: Summary, table: pd.DataFrame) -> str:
    if len(summary["plan"].get("years") or []) < 2:
        return ""
    plugs = table.groupby("year")["added_plugs"].sum()
    if len(plugs) > _MOST_YEARS:
        return f"It builds from {plugs.index[0]:.0f} on, starting with {count(plugs.iloc[0], 'plug')}."
    return f"It builds {listed([f'{number:,} in {year:.0f}' for year, number in plugs.items()])}."


def _kind(summary: Summary) -> str:
    if not (buys := summary["plan"].get("best_buys")):
        return ""
    ac, dc = (buys[kind]["hours_per_year"] / buys[kind]["cost"] for kind in ("ac", "dc"))
    if min(ac, dc) > 0.85 * max(ac, dc):
        return "For its cost, the best kerbside site (AC) saves drivers about as much time as the best fast hub (DC)."
    better, worse = ("kerbside site (AC)", "fast hub (DC)")[:: 1 if ac > dc else -1]
    factor = max(ac, dc) / max(min(ac, dc), 1e-12)
    more = "far more time than" if factor > 10 else f"{factor:.2g} times as much time as"
    return f"For its cost, the best {better} saves drivers {more} the best {worse}."


def _limits(results: ResultSet) -> list[str]:
    """Briefly: money that is left, the EU's power per EV if the plan ends below it, and the grid."""
    summary, plan, sentences = results.summary, results.summary["plan"], []
    if plan.get("stopped_by") == "benefit" and (budget := plan.get("budget")):
        left = plan_words.money(budget - (plan["cost"] or 0), plan)
        sentences.append(f"{left} of the budget is left, as more plugs would not be worth their cost.")
    cover = summary.get("coverage", {})
    if cover.get("kw_per_ev") is not None and round(cover["kw_per_ev"], 1) < cover["eu_kw_per_ev"]:
        power = f"{cover['kw_per_ev']:.1f} kW of public power per EV"
        sentences.append(f"It ends at {power}; the EU asks countries for {cover['eu_kw_per_ev']:g}.")
    if rows := grid_words.supply_rows(results):
        fits = {row[rows[0].index("Fits")] for row in rows[1:]}
        if fits & {"no", "too close to call"}:
            sentences.append(f"Not every substation has room{'' if 'no' in fits else ' for certain'}.")
        elif "yes" in fits:
            sentences.append("The peak fits the substations whose room is known.")
    return sentences


def _residents(summary: Summary) -> str:
    sides, years = summary["comparison"].get("residents"), summary["plan"].get("years")
    if sides is None or sides["before"]["near_home_share"] is None:
        return ""
    before, after = (amount(sides[side]["near_home_share"], "share", digits=0) for side in ("before", "after"))
    was, now = (amount(sides[side]["hours_per_year"], "count") for side in ("before", "after"))
    if before == after and was == now:
        return ""
    near = f"{after} of their charges near home" + f", not {before}" * (before != after)
    fast = f" Each spends {now} hours a year on fast charging, not {was}." * (was != now)
    return f"{f'In {years[-1]}, residents' if years else 'Residents'} without a driveway get {near}.{fast}"


def _places(results: ResultSet) -> str:
    places = [
        name if name.startswith(("around ", "near ")) else f"in {name}"
        for name in map(_short, plan_words.best_gains(results)["district"])
    ]
    losing = results.summary["comparison"]["losing_share"]
    text = f"Drivers gain most {listed(places)}." if places else ""
    return text + f" {amount(losing, 'share', digits=0)} of them are worse off." * (losing >= 0.005 and bool(places))


def _use(summary: Summary) -> str:
    text = "How much the plugs will be used."
    if summary["demand"]["basis"] != "calibrated":
        text += " Their use was not fitted to measurements, so it is a what-if."
    elif "finance" in summary:
        text += " Their use is a forecast."
    else:
        text += " A single new station can get a fraction of its forecast, or a multiple."
    return f"{text} {money_words.doubt(summary['finance'])}" if "finance" in summary else text


def _futures(table: pd.DataFrame) -> str:
    """The future in which the most plugs are in doubt."""
    doubts = table.assign(future=table["doubts"].str.split("; ")).explode("future").query("future != ''")
    if doubts.empty:
        return ""
    plugs = doubts.groupby("future")["added_plugs"].sum()
    share = f"{plugs.max():,} of the {count(table['added_plugs'].sum(), 'plug')}"
    return f"With {plugs.idxmax()}, {share} would do better elsewhere."


def _survey(table: pd.DataFrame) -> str:
    sites = len(table[table["survey"] != ""].drop_duplicates(["lon", "lat"]))
    if sites == 1:
        return "One new site comes from the map, and is not surveyed."
    return f"{sites:,} new sites come from the map, and are not surveyed." if sites else ""
