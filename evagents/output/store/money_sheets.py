"""The workbook's money: a sheet of inputs, and three of live formulas. Each formula is stored with its value.

The values are the results' own, so that a spreadsheet's recalculation checks them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from evagents.finance.cash_flow import DAYS, discount_factors
from evagents.output.store.records import Values
from evagents.output.text import money_words

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_TEXT, _PLAIN, _WHOLE, _PRICE = "@", "0", "#,##0", "#,##0.000"
_NEVER = "never"


class Formula(NamedTuple):
    text: str
    value: float | str


Cell = Formula | float | str
Inputs = dict[str, str]
"""The address of each input, by its name in `money_words.terms`."""


def write_money(book: Workbook, results: ResultSet) -> None:
    """Add the sheets "Inputs", "Finance", "Cash flow" and "Workings"."""
    inputs = _inputs(book, results)
    _finance(book, results, inputs)
    _cash_flow(book, results, inputs)
    _workings(book, results, inputs)


def _sheet(book: Workbook, title: str, columns: list[tuple[str, str]], rows: list[list[Cell]]) -> Worksheet:
    """A table under its headings, each with its format. Text is only ever written as text."""
    sheet = book.add_worksheet(title)
    heading = book.add_format({"bold": True, "text_wrap": True, "bottom": 1, "valign": "top"})
    for k, (label, pattern) in enumerate(columns):
        look, cells = book.add_format({"num_format": pattern}), [row[k] for row in rows]
        sheet.write_string(0, k, label, heading)
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, Formula):
                sheet.write_formula(row, k, f"={cell.text}", look, cell.value)
            elif isinstance(cell, str):
                sheet.write_string(row, k, cell, look)
            else:
                sheet.write_number(row, k, cell, look)
        widest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
        sheet.set_column(k, k, min(max(widest + 2, 13), 60))
    sheet.set_row(0, 48)
    sheet.freeze_panes(1, 0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    return sheet


def _inputs(book: Workbook, results: ResultSet) -> Inputs:
    summary, case = results.summary, results.summary["finance"]
    terms = [
        *(term for term in money_words.terms(summary) if term[0] != "life_years"),
        ("use", "Use, as a multiple of that expected", 1.0, not case["calibrated"]),
        ("cost", "Cost of building, as a multiple of that listed", 1.0, summary["plan"]["costs_assumed"]),
    ]
    rows: list[list[Cell]] = [[label, value, "assumed" if assumed else "yours"] for _, label, value, assumed in terms]
    rows[-2][2] = "calibrated" if case["calibrated"] else "assumed: a what-if"
    life = f"The plugs' life is {case['terms']['life_years']} years"
    life += " (assumed)" * ("finance.life_years" in case["assumed"])
    notes = [
        f"Change the shaded cells, and the money follows. Sums are in {case['currency'] or 'your currency'}.",
        f"{life}; another needs a new run. So does a price that should change what drivers do.",
    ]
    sheet = _sheet(book, "Inputs", [("Input", _TEXT), ("Value", "General"), ("Source", _TEXT)], rows)
    for row, (name, _, value, _) in enumerate(terms, 1):
        pattern = "0.0#%" if name in ("vat", "discount_rate") else "#,##0.00#"
        sheet.write_number(row, 1, value, book.add_format({"num_format": pattern, "bg_color": "#FDF6E3", "border": 1}))
    for row, note in enumerate(notes, len(terms) + 2):
        sheet.write_string(row, 0, note)
    sheet.set_row(0, 15)
    return {name: f"Inputs!$B${row}" for row, (name, *_) in enumerate(terms, 2)}


def _names(results: ResultSet) -> list[tuple[str, str]]:
    """Each site's id and name."""
    names = results.tables["additions"].set_index("rank")["name"]
    return [(site["site"], names[site["ranks"][0]]) for site in results.summary["plan"]["sites"]]


def _workings(book: Workbook, results: ResultSet, inputs: Inputs) -> None:
    """A row per step of the build list and year of its life."""
    case, rows = results.summary["finance"], list[list[Cell]]()
    terms, number = case["terms"], {site: k for k, (site, _) in enumerate(_names(results), 1)}
    for step in case["steps"]:
        kind, plugs, key = step["current"], step["added_plugs"], step["upkeep_key"]
        paid, energy = step["paid_per_kwh"], step["energy_cost_per_kwh"]
        paid_cell = _scaled(inputs[f"paid.{kind}"], paid, case["kinds"][kind]["paid_per_kwh"])
        energy_cell = _scaled(inputs[f"energy.{kind}"], energy, case["kinds"][kind]["energy_cost_per_kwh"])
        standing = plugs * terms["upkeep_per_plug_year"][key] + step["peak_kw"] * terms["cost_per_kw_year"]
        for year in range(step["year"], step["year"] + terms["life_years"]):
            r, kwh = len(rows) + 2, step["kwh"][year - case["years"][0]]
            cost = step["cost"] * (year == step["year"])
            given = [step["rank"], number[step["site"]], year, plugs, step["peak_kw"], kwh, cost]
            formulas = [
                Formula(f"F{r}*{inputs['use']}", kwh),
                paid_cell,
                energy_cell,
                Formula(f"H{r}*I{r}/(1+{inputs['vat']})", kwh * paid / (1 + terms["vat"])),
                Formula(f"H{r}*J{r}", kwh * energy),
                Formula(f"D{r}*{inputs[f'upkeep.{key}']}+E{r}*{inputs['cost_per_kw_year']}", standing),
                Formula(f"G{r}*{inputs['cost']}", cost),
            ]
            rows.append([*given, *formulas])
    columns = [("No. in the build list", _PLAIN), ("Site no.", _PLAIN), ("Year", _PLAIN), ("Plugs", _PLAIN)]
    columns += [("Peak (kW)", "#,##0.0"), ("kWh expected", _WHOLE), ("Cost listed", _WHOLE), ("kWh", _WHOLE)]
    columns += [("Paid a kWh, with VAT", _PRICE), ("Cost a kWh", _PRICE), ("Revenue", _WHOLE), ("Energy", _WHOLE)]
    _sheet(book, "Workings", [*columns, ("Upkeep and peak", _WHOLE), ("Investment", _WHOLE)], rows)


def _scaled(address: str, own: float, mean: float) -> Formula:
    """A step's own price, which keeps its proportion to the mean on the sheet of inputs."""
    return Formula(address if np.isclose(own, mean, rtol=1e-12, atol=0) else f"{address}*{own / mean!r}", own)


def _cash_flow(book: Workbook, results: ResultSet, inputs: Inputs) -> None:
    """cash_flow.csv, and what discounting it needs."""
    case, rows = results.summary["finance"], list[list[Cell]]()
    years, life = case["years"], case["terms"]["life_years"]
    factors, last = discount_factors(case["terms"]["discount_rate"], len(years)), len(case["steps"]) * life + 1
    flows = results.tables["cash_flow"].itertuples()

    def summed(column: str, r: int) -> str:
        of, site, year = (f"Workings!${letter}$2:${letter}${last}" for letter in (column, "B", "C"))
        return f"SUMIFS({of},{site},A{r},{year},D{r})"

    for number, (site, name) in enumerate(_names(results), 1):
        steps = [step for step in case["steps"] if step["site"] == site]
        for k, year in enumerate(years):
            r, flow = len(rows) + 2, next(flows)
            energy = sum(step["kwh"][k] * step["energy_cost_per_kwh"] for step in steps)
            formulas = [
                Formula(summed("H", r), flow.kwh),
                Formula(summed("K", r), flow.revenue),
                Formula(f"K{r}+{summed('M', r)}", flow.running_cost),
                Formula(summed("N", r), flow.investment),
                Formula(f"F{r}-G{r}-H{r}", flow.net),
                Formula(f"(1+{inputs['discount_rate']})^({years[0]}-D{r})", factors[k]),
                Formula(summed("L", r), energy),
            ]
            is_open = any(0 <= year - step["year"] < life for step in steps)
            rows.append([number, site, name, year, *formulas, DAYS * is_open])
    columns = [("Site no.", _PLAIN), ("Id", _TEXT), ("Site", _TEXT), ("Year", _PLAIN), ("kWh", _WHOLE)]
    columns += [("Revenue, without VAT", _WHOLE), ("Running cost", _WHOLE), ("Investment", _WHOLE), ("Net", _WHOLE)]
    columns += [("Discount factor", "0.000"), ("Energy, within the running cost", _WHOLE), ("Days open", _PLAIN)]
    _sheet(book, "Cash flow", columns, rows)


def _finance(book: Workbook, results: ResultSet, inputs: Inputs) -> None:
    """finance.csv, and a last row for the plan, in which good sites carry the others."""
    case, rows = results.summary["finance"], list[list[Cell]]()
    span, names = len(case["years"]), _names(results)
    factors = discount_factors(case["terms"]["discount_rate"], span)
    margins = dict.fromkeys((site for site, _ in names), 0.0)
    for step in case["steps"]:
        per_kwh = step["paid_per_kwh"] / (1 + case["terms"]["vat"]) - step["energy_cost_per_kwh"]
        margins[step["site"]] += float(factors @ step["kwh"]) * per_kwh

    for k, own in enumerate(results.tables["finance"].to_dict("records")):
        own |= {"kwh_per_day": case["site_kwh_per_day"][k], "margin": margins[own["site"]]}
        flows = (2 + k * span, 1 + (k + 1) * span)
        days = "SUMPRODUCT({},{})".format(*(_flows(column, flows) for column in "LJ"))
        rows.append([k + 1, *names[k], *_figures(own, k + 2, flows, days), *case["site_use_ranges"][k]])

    open_years = sorted({step["year"] + age for step in case["steps"] for age in range(case["terms"]["life_years"])})
    ages = ",".join(str(year - case["years"][0]) for year in open_years)
    days = f"{DAYS}*SUMPRODUCT(1/(1+{inputs['discount_rate']})^{{{ages}}})"
    whole = _figures(dict(case), len(rows) + 2, (2, 1 + len(names) * span), days)
    rows.append(["", "", "The plan as a whole", *whole, *case["use_range"]])

    unit = f" ({case['currency']})" if case["currency"] else ""
    cost = f"Cost{unit}{', assumed' * results.summary['plan']['costs_assumed']}"
    columns = [("Site no.", _PLAIN), ("Id", _TEXT), ("Site", _TEXT), (cost, _WHOLE), ("NPV", _WHOLE)]
    columns += [("NPV, low", _WHOLE), ("NPV, high", _WHOLE), ("Subsidy", _WHOLE), ("Break-even kWh a day", _WHOLE)]
    columns += [("Expected kWh a day, levelled", _WHOLE), ("NPV of revenue less energy", _WHOLE)]
    sheet = _sheet(book, "Finance", [*columns, ("Low use ÷ expected", "0.00"), ("High use ÷ expected", "0.00")], rows)
    total = book.add_format({"bold": True, "top": 1})
    sheet.conditional_format(len(rows), 0, len(rows), len(columns) + 1, {"type": "no_errors", "format": total})


def _flows(column: str, rows: tuple[int, int]) -> str:
    return f"'Cash flow'!{column}{rows[0]}:{column}{rows[1]}"


def _figures(own: Values, r: int, flows: tuple[int, int], days: str) -> list[Cell]:
    """The columns D to K of row `r` of "Finance", from these rows of "Cash flow" and the discounted `days` open."""

    def discounted(column: str) -> str:
        return f"SUMPRODUCT({_flows(column, flows)},{_flows('J', flows)})"

    ends, break_even = f"(L{r}-1)*K{r},(M{r}-1)*K{r}", own["break_even_kwh_per_day"]
    return [
        Formula(f"SUM({_flows('H', flows)})", own["cost"]),
        Formula(discounted("I"), own["npv"]),
        Formula(f"E{r}+MIN({ends})", own["npv_low"]),
        Formula(f"E{r}+MAX({ends})", own["npv_high"]),
        Formula(f"MAX(-E{r},0)", own["subsidy"]),
        Formula(
            f'IF(K{r}>0,J{r}*(K{r}-E{r})/K{r},"{_NEVER}")',
            _NEVER if break_even is None or np.isnan(break_even) else break_even,
        ),
        Formula(f"{discounted('E')}/({days})", own["kwh_per_day"]),
        Formula(f"{discounted('F')}-{discounted('K')}", own["margin"]),
    ]
