"""A user's own list of stations, in which any broken row is an error."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from evagents.base.errors import InputError, count
from evagents.files.table import Table, plain
from evagents.inputs.geography import centres
from evagents.inputs.stations.cells import AC, DC, kind_named
from evagents.inputs.stations.places import SAME_ID_M, clusters
from evagents.scenario import schema

OWN_COLUMNS = {
    "id": ("id", "station_id"),
    "name": ("name", "station_name", "station", "nom", "nombre"),
    "plugs": ("plugs", "capacity", "ports", "chargers", "connectors", "num_plugs", "n_plugs"),
    "power_kw": ("power_kw", "kw", "power", "power_w", "power_mw"),
    "kind": ("kind",),
    "town": ("town",),
    "site_limit_kw": ("site_limit_kw", "site_limit"),
    "price": ("price",),
    "attraction_min": ("attraction_min", "attraction"),
}
EXTRAS = ("site_limit_kw", "price", "attraction_min")
"""Columns that a table of sites has only if its source does."""

_CURRENCY = r"(?i)[a-z]{0,2}\$|[€£¥₹]|\b(?:eur|euros?|usd|gbp|chf|cad|aud|nok|sek|dkk|pln|czk|clp|kr|zł)\b"
_LOOKS_USEFUL = {
    "power_kw": r"(?!(ac|dc)power|sitelimit).*(power|kw(?!h)|leistung|puissance|potencia).*",
    "kind": r"acdc|current(type)?|powertype|(plug|connector|charger)type",
    "town": r"city|municipality|commune",
}
_FILTERS = ("status", "public", "access", "active")


def own_rows(table: Table, section: schema.Stations, *, sized: bool = True) -> pd.DataFrame:
    """Each row's `lon`, `lat`, `id`, `name`, `site`, `plugs`, `power_kw` and EXTRAS. Candidates need not be `sized`."""
    table.refuse_ragged()
    column = _columns(table, section)
    rows = centres(table, section.columns, section.crs)
    if rows["lon"].isna().any():
        row = rows["lon"].isna().idxmax()
        cells = ", ".join(str(cell) for cell in table.frame.loc[row] if str(cell).strip())[:120]
        table.fail(row, f"its coordinates are missing, unreadable or off the globe ({cells}). Mend or remove the row.")
    if sized:
        rows["plugs"] = _plugs(table, column["plugs"])
    rows["power_kw"] = _powers(table, column["power_kw"])
    for key in EXTRAS:
        if name := column[key]:
            rows[key] = _READERS[key](table, name)
    ordinals = pd.Series(np.arange(1, len(rows) + 1), index=rows.index).astype(str).astype(object)
    ids, names = table.text(column["id"]), table.text(column["name"])
    rows["id"] = ids.where(ids != "", ("row-" if column["id"] else "") + ordinals)
    rows["name"] = names.where(names != "", "Station " + rows["id"])
    rows["site"] = clusters(rows, rows["id"].tolist(), SAME_ID_M)
    clash = rows["site"] != rows.groupby("id")["site"].transform("first")
    table.refuse(clash, column["id"], "an earlier row has that id at another place. Give each station its own.")
    return rows


def own_plugs(table: Table, section: schema.Stations) -> pd.DataFrame:
    """The list's plugs, a row per group of like plugs, with `row`, `kind` and `town` beside those of `own_rows`."""
    column = _columns(table, section)
    rows = own_rows(table, section)
    column["kind"] = column["kind"] or _column_of_kinds(table)
    rows["kind"] = stated_kinds(table, column["kind"], strict=bool(section.columns.kind))
    rows["town"] = table.text(column["town"])
    _note_unused(table, column)
    _note_repeats(table)
    dc_plugs = _dc_plugs(table, rows)
    is_split = dc_plugs.notna()
    parts = [rows[~is_split]]
    for kind, plugs in ((AC, rows["plugs"] - dc_plugs), (DC, dc_plugs)):
        parts.append(rows.assign(kind=kind, plugs=plugs)[plugs > 0])
    groups = pd.concat(parts).sort_index(kind="stable").rename_axis("row").reset_index()
    stated_kw = groups["power_kw"].copy()
    for kind in (AC, DC):
        for key, read in _READERS.items():
            if key != "site_limit_kw" and key in groups and (name := table.find(f"{kind}_{key}")):
                values = groups["row"].map(read(table, name).mask(table.blank(name)))
                # The mean over a mixed site says nothing of the kind whose own power is left blank.
                is_mixed = groups["row"].duplicated(keep=False) & (key == "power_kw")
                groups[key] = groups[key].mask((groups["kind"] == kind) & (values.notna() | is_mixed), values)
    _note_conflicts(table, groups, stated_kw)
    return groups.assign(mean_kw=stated_kw)


def stated_kinds(table: Table, column: str | None, *, strict: bool) -> pd.Series:
    """ "ac" or "dc" for each row, or empty. Other words are an error if `strict`, since `kind` may mean anything."""
    kinds = table.text(column).map(lambda cell: "" if plain(cell) in ("acdc", "dcac") else kind_named(cell))
    unknown = (kinds == "") & ~table.blank(column)
    if strict:
        table.refuse(unknown, column, 'give "ac" or "dc".')
    elif unknown.any():
        table.notes.append(
            f'{table.name}: {column} is neither "ac" nor "dc" in {count(unknown.sum(), "row")} '
            f"(first: row {unknown.idxmax()}); there the power decides."
        )
    return kinds


def _columns(table: Table, section: schema.Stations) -> dict[str, str | None]:
    named = section.columns.model_dump()
    return {key: table.require(named[key]) if named[key] else table.find(*names) for key, names in OWN_COLUMNS.items()}


def _column_of_kinds(table: Table) -> str | None:
    """The column, under whatever header, that says nothing but AC or DC."""
    for name in table.frame.columns[~table.frame.columns.duplicated(keep=False)]:
        if {plain(cell) for cell in table.frame[name].dropna().astype(str).unique()} - {""} in ({AC}, {DC}, {AC, DC}):
            table.note(f'took the kind of plug from the column "{name}".')
            return str(name)
    return None


def _plugs(table: Table, column: str | None) -> pd.Series:
    if column is None and table.find("ac_plugs") and table.find("dc_plugs"):
        ac_plugs = table.numbers("ac_plugs").mask(table.blank(table.find("ac_plugs")), 0)
        plugs = ac_plugs + table.numbers("dc_plugs").fillna(0)
        is_sound = (ac_plugs >= 0) & (ac_plugs % 1 == 0) & plugs.between(1, 1e6)
        table.refuse(~is_sound, table.find("ac_plugs"), "give whole numbers of AC and DC plugs, 1 or more in all.")
        return plugs
    if column is None:
        found = ", ".join(map(str, table.frame.columns))
        raise InputError(
            f"{table.name} has no column of plugs, and is no register that evagents knows; its columns are "
            f'{found[:1000]}{"…" * (len(found) > 1000)}. Add a column "plugs", or set columns = {{ plugs = "…" }}.'
        )
    plugs = table.numbers(column)
    table.refuse(~plugs.between(1, 1e6) | (plugs % 1 != 0), column, "give a whole number of 1 or more.")
    return plugs


def _dc_plugs(table: Table, rows: pd.DataFrame) -> pd.Series:
    """How many of each row's plugs are DC; NaN where the list does not say."""
    column = table.find("dc_plugs")
    plugs = table.numbers(column)
    if column and table.find("ac_plugs"):
        plugs = plugs.mask(table.blank(column), rows["plugs"] - table.numbers("ac_plugs"))
    is_sound = plugs.between(0, rows["plugs"]) & (plugs % 1 == 0)
    table.refuse(~is_sound & ~table.blank(column), column, "give a whole number from 0 to the row's plugs.")
    contradicts = ((rows["kind"] == AC) & (plugs > 0)) | ((rows["kind"] == DC) & (plugs < rows["plugs"]))
    table.refuse(contradicts, column, "that contradicts the row's kind. Leave one of the two empty.")
    return plugs


def _powers(table: Table, column: str | None) -> pd.Series:
    """A column in kW. The unit is the cell's, else the header's, else kW."""
    powers = table.numbers(column, unit="[km]?(?:w|va)")
    table.refuse(~(powers > 0) & ~table.blank(column), column, "give a number above 0, in kW, W or MW.")
    in_header = re.search(r"(?<![a-z])(m?)(?:w|watts?)\W*$", (column or "").lower())
    usual = 1.0 if in_header is None else 1e3 if in_header[1] else 1e-3

    def factor(cell: str) -> float:
        unit = re.search(r"([km]?)(?:w|va)$", cell.lower())
        return usual if unit is None else {"": 1e-3, "k": 1.0, "m": 1e3}[unit[1]]

    return powers * table.text(column).map(factor).astype(float)


def _prices(table: Table, column: str) -> pd.Series:
    """Prices of a charge, without their currency. A tariff in words stays unknown; that matters only to tolls."""
    text = table.text(column)
    prices = table.numbers(column)
    signed = prices.isna() & text.map(lambda cell: bool(re.search(_CURRENCY, cell))).astype(bool)
    if signed.any():
        prices[signed] = table.parse(text[signed].map(lambda cell: re.sub(_CURRENCY, "", cell)), column)
        currencies = sorted({sign.upper() for cell in text[signed] for sign in re.findall(_CURRENCY, cell)})
        if len(currencies) > 1:
            table.notes.append(f"{table.name}: {column} mixes {', '.join(currencies)}; they were not converted.")
    is_free = table.blank(column) | table.words(column).isin(["free", "gratis", "gratuit", "kostenlos"])
    prices = prices.mask(is_free, 0.0)
    if prices.isna().any():
        row = prices.isna().idxmax()
        table.notes.append(
            f"{table.name}: {column} is no plain price of a charge in {count(prices.isna().sum(), 'row')} "
            f'(first: row {row}, "{text[row][:40]}"), and is left empty there.'
        )
    return prices


def _minutes(table: Table, column: str) -> pd.Series:
    minutes = table.numbers(column)
    table.refuse(minutes.isna() & ~table.blank(column), column, "give a number.")
    return minutes


_READERS = {"power_kw": _powers, "site_limit_kw": _powers, "price": _prices, "attraction_min": _minutes}


def _note_unused(table: Table, column: dict[str, str | None]) -> None:
    unused = [str(name) for name in table.frame.columns if name not in column.values()]
    for key, pattern in _LOOKS_USEFUL.items():
        likely = [name for name in unused if re.fullmatch(pattern, plain(name))]
        if likely and column[key] is None:
            table.notes.append(
                f'{table.name}: ignored the column "{likely[0]}". To use it, set columns = {{ {key} = "{likely[0]}" }}.'
            )
    for name in unused:
        if plain(name) in _FILTERS and len(np.unique(table.frame[name].to_numpy().astype(str))) > 1:
            table.notes.append(f'{table.name}: ignored the column "{name}"; every row of your own list counts.')


def _note_repeats(table: Table) -> None:
    """Equal rows may be a slip, or a list with a row for each post."""
    cells = table.frame.astype(str)
    if table.geometry is not None:
        cells = cells.assign(geometry=table.geometry.to_wkb())
    if (repeats := cells.duplicated()).any():
        table.note(
            f"counted {count(repeats.sum(), 'row')} that an earlier one equals in every cell "
            f"(first: row {repeats.idxmax()}). If that is the same station again, remove it."
        )


def _note_conflicts(table: Table, groups: pd.DataFrame, stated_kw: pd.Series) -> None:
    """Tell a user who has edited `power_kw` in a table of sites, and not the power of each kind."""
    powers = groups.groupby("row")["power_kw"]
    conflict = (stated_kw < 0.99 * powers.transform("min")) | (stated_kw > 1.01 * powers.transform("max"))
    conflict &= powers.transform("count") == powers.transform("size")
    if conflict.any():
        table.notes.append(
            f"{table.name}, row {groups['row'][conflict.idxmax()]}: power_kw disagrees with ac_power_kw and "
            "dc_power_kw. Groups of drivers use those two, and the paper's drivers use power_kw."
        )
