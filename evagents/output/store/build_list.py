"""The build list as a spreadsheet."""

from __future__ import annotations

import io
import string
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evagents.output.pictures import style
from evagents.output.store.money_sheets import write_money
from evagents.output.text import money_words, plan_words, words

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_WHOLE, _TENTHS, _SHARE, _DEGREES = "#,##0", "#,##0.0", "0.0%", "0.000000"
_ADDITIONS = {
    "rank": ("No.", "0"),
    "year": ("Year", "0"),
    "name": ("Site", "@"),
    "site_type": ("Sort of site", "@"),
    "spaces": ("Parking spaces", "0"),
    "spaces_estimated": ("Spaces are estimated", "@"),
    "survey": ("Survey", "@"),
    "district": ("District", "@"),
    "town": ("Town", "@"),
    "action": ("Station", "@"),
    "product": ("Product", "@"),
    "power_kw": ("kW a plug", "General"),
    "plugs_before": ("Plugs before", "0"),
    "added_plugs": ("Plugs added", "0"),
    "plugs_after": ("Plugs after", "0"),
    "cost": ("Cost", _WHOLE),
    "charges_per_day": ("Charges a day", _TENTHS),
    "charges_per_day_low": ("Charges, low", _TENTHS),
    "charges_per_day_high": ("Charges, high", _TENTHS),
    "kwh_per_day": ("kWh a day", _WHOLE),
    "kwh_per_day_low": ("kWh, low", _WHOLE),
    "kwh_per_day_high": ("kWh, high", _WHOLE),
    "holds": ("Holds", "@"),
    "doubts": ("In doubt with", "@"),
    "near_edge": ("Near the map's edge", "@"),
    "lat": ("Latitude", _DEGREES),
    "lon": ("Longitude", _DEGREES),
    "id": ("Id", "@"),
}
_SITES = {
    "number": ("Site no.", "0"),
    **{name: _ADDITIONS[name] for name in ("name", "site_type", "spaces", "spaces_estimated", "survey")},
    **{name: _ADDITIONS[name] for name in ("district", "town")},
    "steps": ("Nos. in the build list", "@"),
    "year": ("First built", "0"),
    "ac_plugs": ("AC plugs added", "0"),
    "dc_plugs": ("DC plugs added", "0"),
    "connection_kw": ("Connection for them (kW)", _TENTHS),
    "peak_kw": ("Their peak (kW)", _TENTHS),
    "cost": _ADDITIONS["cost"],
    **{name: _ADDITIONS[name] for name in ("lat", "lon")},
    "site": ("Id", "@"),
}
_YEARS = {
    "year": ("Year", "0"),
    "evs": ("EVs", _WHOLE),
    "plugs_added": ("Plugs added", "0"),
    "cost": ("Cost", _WHOLE),
    "failed_share_without": ("No plug, without the plan", _SHARE),
    "failed_share_with": ("No plug, with the plan", _SHARE),
    "cost_min_without": ("Minutes lost, without the plan", _TENTHS),
    "cost_min_with": ("Minutes lost, with the plan", _TENTHS),
}
_SUMMED = ("added_plugs", "plugs_added", "cost", "ac_plugs", "dc_plugs", "connection_kw", "kwh_in_")


def write_build_list(results: ResultSet, path: Path) -> None:
    """Write a workbook with the steps, the sites, the years, the money and the decision. Text stays text."""
    import xlsxwriter

    summary, file = results.summary, io.BytesIO()
    plan = summary["plan"]
    remarks = [plan_words.currency_of(plan), "assumed" if plan.get("costs_assumed") else None]
    cost = {"cost": (f"Cost ({', '.join(filter(None, remarks))})", _WHOLE)} if any(remarks) else {}
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        _table(book, "Build list", plan_words.additions_of(results), _ADDITIONS | cost)
        if plan.get("sites"):
            _sites(book, results, _SITES | cost)
        if "years" in results.tables:
            _table(book, "Years", results.tables["years"], _YEARS | cost)
        if "finance" in summary:
            write_money(book, results)
        sheet = book.add_worksheet("Decision")
        sheet.set_column(0, 0, 18, book.add_format({"bold": True, "valign": "top", "text_wrap": True}))
        sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        lines = [(summary["name"], plan_words.headline(results)), *words.decision(results)]
        lines += [("Money", money_words.verdict(summary))] * ("no_case" in plan)
        lines += [("Note", " ".join(words.caveats(summary))), ("Credit", style.credit(summary["scenario"]))]
        for row, (label, text) in enumerate(lines):
            sheet.write_string(row, 0, label)
            sheet.write_string(row, 1, text)
            sheet.set_row(row, 15 * (1 + len(text) // 110))
    # Written here, so that a full disk is an OSError as for any other file.
    path.write_bytes(file.getvalue())


def _sites(book: Any, results: ResultSet, columns: dict[str, tuple[str, str]]) -> None:
    """A row per site, to be tendered: its plugs, its connection and its use by year."""
    steps, rows = plan_words.additions_of(results).set_index("rank"), []
    for number, site in enumerate(results.summary["plan"]["sites"], 1):
        own = steps.loc[site["ranks"]]
        sums = {"number": number, "steps": ", ".join(map(str, site["ranks"])), "cost": own["cost"].sum(min_count=1)}
        use = {f"kwh_in_{year}": kwh for year, kwh in site["kwh_by_year"].items()}
        rows.append({**own.iloc[0].to_dict(), **site, **sums, **use})
    years = {f"kwh_in_{year}": (f"kWh in {money_words.year_name(int(year))}", _WHOLE) for year in site["kwh_by_year"]}
    _table(book, "Sites", pd.DataFrame(rows), columns | years)


def _table(book: Any, title: str, table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> None:
    from xlsxwriter.utility import xl_range

    sheet, last = book.add_worksheet(title), len(table)
    filled = [name for name in columns if name in table and (not last or table[name].replace("", None).notna().any())]
    heading = book.add_format({"bold": True, "text_wrap": True, "bottom": 1, "valign": "top"})
    for k, name in enumerate(filled):
        label, pattern = columns[name]
        look, cells = book.add_format({"num_format": pattern}), table[name].tolist()
        sheet.write_string(0, k, label, heading)
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, bool | np.bool_):
                sheet.write_string(row, k, "yes" if cell else "no")
            elif isinstance(cell, str):
                sheet.write_string(row, k, cell, look)
            elif pd.notna(cell):
                sheet.write_number(row, k, cell, look)
        widest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
        sheet.set_column(k, k, min(max(widest + 2, 12), 45))
        if name.rstrip(string.digits) in _SUMMED and last:
            total = book.add_format({"bold": True, "num_format": pattern})
            sheet.write_formula(last + 2, k, f"=SUM({xl_range(1, k, last, k)})", total, float(table[name].sum()))
    if last:
        sheet.write_string(last + 2, 0, "Total", book.add_format({"bold": True}))
        sheet.autofilter(0, 0, last, len(filled) - 1)
    sheet.set_row(0, 45)
    sheet.freeze_panes(1, 0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
