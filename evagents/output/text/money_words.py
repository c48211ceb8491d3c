"""A plan's business case in everyday words and tables."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from evagents.base.errors import count
from evagents.output.store.records import CaseFigures, FinanceFacts, Summary
from evagents.output.text.amounts import amount, listed

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_SYMBOLS = {"EUR": "€", "USD": "$", "GBP": "£", "€": "€", "$": "$", "£": "£", "US$": "US$"}
_TOPICS = {
    "plan.return_cost": "the cost of returning to a site",
    "tariffs": "the tariff",
    "finance.energy_cost_per_kwh": "the cost of energy",
    "finance.cost_per_kw_year": "the grid's charge",
    "finance.upkeep_per_plug_year": "upkeep",
    "finance.vat": "VAT",
    "finance.life_years": "the plugs' life",
    "finance.discount_rate": "the discount rate",
}
_KINDS = {"ac": "Kerbside (AC)", "dc": "Hubs (DC)"}


def in_currency(value: float | None, currency: str, digits: int | None = None) -> str:
    """ "€1,200", "−$0.35" or "900 CHF". Small sums that are not whole get two decimals."""
    if value is None or value != value:
        return "–"
    digits = (0 if abs(value) >= 100 or value % 1 == 0 else 2) if digits is None else digits
    sign, figure = "−" if round(value, digits) < 0 else "", f"{abs(value):,.{digits}f}"
    return f"{sign}{_SYMBOLS[currency]}{figure}" if currency in _SYMBOLS else f"{sign}{figure} {currency}".strip()


def _rounded(value: float, case: FinanceFacts) -> float:
    """A forecast sum. All are rounded alike, to the third digit of the cost, so that they add up."""
    return round(value, min(3 - len(f"{case['cost']:.0f}"), 0))


def _about(value: float, case: FinanceFacts) -> str:
    return in_currency(_rounded(value, case), case["currency"], 0)


def _price(value: float | None, case: FinanceFacts) -> str:
    return in_currency(value, case["currency"], 2)


def year_name(year: int) -> str:
    """A plan without a calendar counts its years from 1."""
    return str(year) if year > 1900 else f"year {year}"


def tile(case: FinanceFacts) -> dict[str, str]:
    """The subsidy, or the surplus, with its range."""
    if not case["subsidy"]:
        ends = f"{_about(case['npv_low'], case)} to {_about(case['npv_high'], case)}"
        return {"label": "Surplus, with no subsidy", "text": _about(case["npv"], case), "note": ends}
    low, high = _about(case["subsidy_low"], case), _about(case["subsidy_high"], case)
    return {
        "label": "Subsidy needed",
        "text": _about(case["subsidy"], case),
        "note": f"{low} to {high}" * (low != high),
    }


def verdict(summary: Summary) -> str:
    """What the plan takes in and costs, and who pays the difference; or how to get a business case."""
    if (case := summary.get("finance")) is None:
        reason = summary["plan"].get("no_case")
        return f"Income and subsidy were not worked out. {reason}" if reason else ""
    revenue = _about(case["revenue"], case)
    costs = _about(_rounded(case["revenue"], case) - _rounded(case["npv"], case), case)
    text = (
        f"Over their life of {count(case['terms']['life_years'], 'year')}, in today's money, the plugs take in "
        f"{revenue}, and cost {costs} to build and run. "
    )
    if case["subsidy"]:
        text += f"So they need a subsidy of {_about(case['subsidy'], case)}."
        if case["break_even_per_kwh"] is not None:
            needed, paid = _price(case["break_even_per_kwh"], case), _price(case["paid_per_kwh"], case)
            text += f" To need none, the same use would have to bring {needed} a kWh, not {paid}." * (needed != paid)
    else:
        back = f", and the money is back in {year_name(year)}" if (year := case["payback_year"]) is not None else ""
        text += f"So they need no subsidy{back}."
    return " ".join(filter(None, [text, _taken(case), assumed(summary)]))


def _taken(case: FinanceFacts) -> str:
    if (share := case["taken_share"]) is None:
        return ""
    if share < 0.05:
        return "Hardly any of their energy is taken from existing stations."
    part = "Nearly all" if share > 0.95 else f"About {5 * round(20 * share)} %"
    rest = case["npv"] - share * case["margin"]
    balance = f"{'surplus' if rest >= 0 else 'loss'} is {_about(abs(rest), case)}"
    return f"{part} of their energy is taken from existing stations; if those are yours, your whole {balance}."


def _is_assumed(case: FinanceFacts, key: str) -> bool:
    return any(name == key or name.startswith(f"{key}.") for name in case["assumed"])


def assumed(summary: Summary) -> str:
    """Which figures of the business case are not the user's own."""
    topics = [topic for key, topic in _TOPICS.items() if _is_assumed(summary["finance"], key)]
    topics = ["the cost of building"] * bool(summary["plan"].get("costs_assumed")) + topics
    return f"Assumed, for want of your own figures: {listed(topics)}." if topics else ""


def doubt(case: FinanceFacts) -> str:
    """How far the use may miss, and what that does to the money."""
    low, high = (5 * round(20 * factor) for factor in case["use_range"])
    basis = "Going by real openings" if case["calibrated"] else "If it misses as forecasts for Scottish stations did"
    text = f"{basis}, the plugs get {low} to {high} % of it"
    least, most = _about(case["subsidy_low"], case), _about(case["subsidy_high"], case)
    if not case["subsidy_high"]:
        return f"{text} (8 times in 10), and need no subsidy even then."
    return f"{text} (8 times in 10), and the subsidy is {least if least == most else f'{least} to {most}'}."


def findings(summary: Summary) -> list[str]:
    """What a finance officer would ask next."""
    case, sites = summary["finance"], len(summary["plan"]["sites"])
    lines = [verdict(summary), f"The use is {'a forecast' if case['calibrated'] else 'a what-if'}. {doubt(case)}"]
    if case["break_even_kwh_per_day"] is None:
        lines.append("No use would pay for the plan, as a kWh brings in no more than it costs.")
    else:
        needed, expected = amount(case["break_even_kwh_per_day"], "kwh"), amount(case["kwh_per_day"], "kwh")
        lines.append(f"The plan breaks even at a steady {needed} a day; the use expected is worth {expected}.")
    if 0 < case["paying_sites"] < sites:
        lines.append(
            f"{case['paying_sites']:,} of the {sites:,} sites would pay for themselves, and in the plan's figure they "
            f"carry the rest. Tendered singly, the rest would need {_about(case['subsidy_site_by_site'], case)}."
        )
    if not summary["plan"].get("currency"):
        sums = "were read as US dollars" if case["currency"] else "must be dollars, euros or pounds, like those assumed"
        lines += [f"No currency is named under [plan]. Your own sums {sums}."] * bool(assumed(summary))
    return lines


def _kwh(value: float | None) -> str:
    return "never" if value is None or value != value else amount(value, "count")


def kind_rows(case: FinanceFacts) -> list[list[str]]:
    """Kerbside beside hubs, if the plan has both."""
    if len(case["kinds"]) < 2:
        return []
    cells: dict[str, Callable[[CaseFigures], str]] = {
        "Plugs": lambda own: amount(own["plugs"], "count"),
        "Cost to build": lambda own: in_currency(own["cost"], case["currency"], 0),
        "Value in today's money": lambda own: _about(own["npv"], case),
        "Use, kWh a day": lambda own: _kwh(own["kwh_per_day"]),
        "Break even at, kWh a day": lambda own: _kwh(own["break_even_kwh_per_day"]),
        "Paid a kWh": lambda own: _price(own["paid_per_kwh"], case),
        "Break even at, a kWh": lambda own: _price(own["break_even_per_kwh"], case),
    }
    rows = [[label, *map(cell, case["kinds"].values())] for label, cell in cells.items()]
    return [["", *(_KINDS[kind] for kind in case["kinds"])], *rows]


def site_rows(results: ResultSet) -> list[list[str]]:
    """finance.csv, with the sites' names and connections, and the plan as its last row."""
    case, sites = results.summary["finance"], results.summary["plan"]["sites"]
    names = results.tables["additions"].set_index("rank")["name"]
    figures = [*results.tables["finance"].to_dict("records"), case]
    labels = [*(f"{site['ranks'][0]}. {names[site['ranks'][0]]}" for site in sites), "The plan as a whole"]
    power = [site["connection_kw"] for site in sites]
    uses = [*case["site_kwh_per_day"], case["kwh_per_day"]]
    table = [["Site", "Connection", "Cost", "Value", "Subsidy", "Use, kWh a day", "Breaks even at"]]
    for label, row, kw, use in zip(labels, figures, [*power, sum(power)], uses, strict=True):
        cost, value, subsidy = (in_currency(row[name], case["currency"], 0) for name in ("cost", "npv", "subsidy"))
        value += f" ({_about(row['npv_low'], case)} to {_about(row['npv_high'], case)})"
        table.append([label, amount(kw, "kw"), cost, value, subsidy, _kwh(use), _kwh(row["break_even_kwh_per_day"])])
    return table


def year_rows(results: ResultSet) -> list[list[str]]:
    """The plan's cash flow, not discounted."""
    currency, names = results.summary["finance"]["currency"], ["revenue", "running_cost", "investment", "net"]
    years = results.tables["cash_flow"].groupby("year")[["kwh", *names]].sum()
    years["so_far"] = years["net"].cumsum()
    rows = [
        [str(year), amount(kwh, "kwh"), *(in_currency(value, currency, 0) for value in sums)]
        for year, kwh, *sums in years.itertuples()
    ]
    return [["Year", "Energy", "Income, without VAT", "Running cost", "Building", "Net", "Net so far"], *rows]


def terms(summary: Summary) -> list[tuple[str, str, float, bool]]:
    """The inputs of the business case: each one's name in the workbook, its label, its value, and if it is assumed."""
    case, given = summary["finance"], summary["finance"]["terms"]
    rows = []
    for kind, own in case["kinds"].items():
        plug = kind.upper()
        rows += [
            (f"paid.{kind}", f"Drivers pay a kWh on {plug}, with VAT and fees", own["paid_per_kwh"], f"tariffs.{kind}"),
            (f"energy.{kind}", f"A kWh on {plug} costs", own["energy_cost_per_kwh"], "finance.energy_cost_per_kwh"),
        ]
    for key, value in given["upkeep_per_plug_year"].items():
        label = f"Upkeep of a plug a year, {key.upper() if key in _KINDS else key}"
        rows.append((f"upkeep.{key}", label, value, f"finance.upkeep_per_plug_year.{key}"))
    labels = {"cost_per_kw_year": "A kW of peak costs a year", "vat": "VAT", "discount_rate": "Discount rate"}
    rows += [(key, label, given[key], f"finance.{key}") for key, label in labels.items()]
    rows.append(("life_years", "Life in years", given["life_years"], "finance.life_years"))
    return [(name, label, value, key in case["assumed"]) for name, label, value, key in rows]


def term_rows(summary: Summary) -> list[list[str]]:
    """The same as a table, after the cost of building."""
    case, source = summary["finance"], {True: "assumed", False: "yours"}
    building = source[summary["plan"]["costs_assumed"]]
    building += "; a return to a site is assumed to cost a plug" * _is_assumed(case, "plan.return_cost")
    rows = [["Building", in_currency(case["cost"], case["currency"]), building]]
    for name, label, value, is_assumed in terms(summary):
        plain = {"vat": f"{100 * value:g} %", "discount_rate": f"{100 * value:g} %", "life_years": f"{value:g}"}
        rows.append([label, plain.get(name) or in_currency(value, case["currency"]), source[is_assumed]])
    return [["Figure", "Value", "Source"], *rows]
