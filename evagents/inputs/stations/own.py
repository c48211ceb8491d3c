"""A user's own list of stations, in which a broken row is an error."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.files.columns import COST, EACH_ROW, LIMIT, TIME, columns_like, counts_rows, note_unused
from evagents.files.table import Table, plain
from evagents.inputs.geography import centres
from evagents.inputs.stations.cells import AC, DC, kind_named
from evagents.inputs.stations.own_columns import (
    OWN_COLUMNS,
    Columns,
    could_be_plugs,
    kilowatts,
    own_columns,
    plug_id_column,
)
from evagents.inputs.stations.places import SAME_ID_M, SAME_SITE_M, clusters
from evagents.inputs.stations.terms import TERM_READERS, TERMS
from evagents.scenario import schema

__all__ = ["CURRENCY", "EXTRAS", "OWN_COLUMNS", "own_plugs", "own_rows", "stated_kinds"]

EXTRAS = ("site_limit_kw", "price", "attraction_min", *TERMS)
"""Columns that a table of sites has only if its source does."""

CURRENCY = r"(?i)[a-z]{0,2}\$|[€£¥₹]|\b(?:eur|euros?|usd|gbp|chf|cad|aud|nok|sek|dkk|pln|czk|clp|kr|zł)\b"
_LIKE_A_KIND = r"^(?:acdc|current(?:type)?|powertype|(?:plug|connector|charger)type)$"
_NOT_KNOWN = ("unknown", "tbc", "tbd", "")
_FILTERS = ("status", "public", "access", "active")


def own_rows(
    table: Table, section: schema.Stations, column: Columns, ordinals: pd.Series | None = None
) -> pd.DataFrame:
    """Each row's `lon`, `lat`, `id`, `name`, `site`, `power_kw` and EXTRAS. `ordinals` stand in for missing ids."""
    rows = centres(table, section.columns, section.crs)
    if rows["lon"].isna().any():
        row = rows["lon"].isna().idxmax()
        cells = ", ".join(str(cell) for cell in table.frame.loc[row] if str(cell).strip())[:120]
        table.fail(row, f"its coordinates are missing, unreadable or off the globe ({cells}). Mend or remove the row.")
    rows["power_kw"] = _powers(table, column["power_kw"])
    for key in EXTRAS:
        if name := column[key]:
            rows[key] = _READERS[key](table, name)
    ordinals = _ordinals(table) if ordinals is None else ordinals
    ids, names = table.text(column["id"]), table.text(column["name"])
    rows["id"] = ids.where(ids != "", ("row-" if column["id"] else "") + ordinals)
    rows["name"] = names.where(names != "", "Station " + rows["id"])
    rows["site"] = clusters(rows, rows["id"].tolist(), SAME_ID_M)
    clash = rows["site"] != rows.groupby("id")["site"].transform("first")
    table.refuse(clash, column["id"], "an earlier row has that id at another place. Give each station its own.")
    return rows


def own_plugs(table: Table, section: schema.Stations) -> pd.DataFrame:
    """The list's plugs, a row per group of like plugs, with `row`, `kind` and `town` beside those of `own_rows`."""
    table.refuse_ragged()
    column = own_columns(table, section.columns.model_dump())
    if column["plugs"] is None:
        # A file without coordinates is no list of stations at all, so that fault comes first.
        centres(table.trial(), section.columns, section.crs)
    plugs = _plugs(table, column["plugs"], is_row_per_plug=counts_rows(table, section.columns.plugs))
    ordinals, table = _ordinals(table)[plugs > 0], table.only(plugs > 0)
    rows = own_rows(table, section, column, ordinals)
    rows.insert(2, "plugs", plugs)
    if column["plugs"] is None and column["id"] is None and not table.find("ac_plugs"):
        rows["site"] = clusters(rows, [""] * len(rows), SAME_SITE_M)
    column["kind"] = column["kind"] or _column_of_kinds(table)
    rows["kind"] = stated_kinds(table, column["kind"], strict=bool(section.columns.kind))
    rows["town"] = table.text(column["town"])
    _note_repeats(table)
    dc_plugs = _dc_plugs(table, rows)
    is_split = dc_plugs.notna()
    parts = [rows[~is_split]]
    for kind, own in ((AC, rows["plugs"] - dc_plugs), (DC, dc_plugs)):
        parts.append(rows.assign(kind=kind, plugs=own)[own > 0])
    groups = pd.concat(parts).sort_index(kind="stable").rename_axis("row").reset_index()
    stated_kw = groups["power_kw"].copy()
    for kind in (AC, DC):
        for key, read in _READERS.items():
            if key != "site_limit_kw" and key in groups and (name := table.find(f"{kind}_{key}")):
                table.used[name] = key
                values = groups["row"].map(read(table, name).mask(table.blank(name)))
                # The mean over a mixed site says nothing of the kind whose own power is left blank.
                is_mixed = groups["row"].duplicated(keep=False) & (key == "power_kw")
                groups[key] = groups[key].mask((groups["kind"] == kind) & (values.notna() | is_mixed), values)
    _note_unused(table, column)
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


def _ordinals(table: Table) -> pd.Series:
    return pd.Series(np.arange(1, len(table.frame) + 1), index=table.frame.index).astype(str).astype(object)


def _column_of_kinds(table: Table) -> str | None:
    """The column, under whatever header, that says nothing but AC or DC."""
    for name in table.frame.columns[~table.frame.columns.duplicated(keep=False)]:
        if {plain(cell) for cell in table.frame[name].dropna().astype(str).unique()} - {""} in ({AC}, {DC}, {AC, DC}):
            table.note(f'took the kind of plug from the column "{name}".')
            return str(name)
    return None


def _plugs(table: Table, column: str | None, *, is_row_per_plug: bool) -> pd.Series:
    """Each row's plugs; 0 for one that has none yet, or does not say."""
    if is_row_per_plug:
        return pd.Series(1.0, index=table.frame.index)
    if column is not None:
        plugs = table.numbers(column)
        plugs = plugs.mask(plugs.isna() & (table.blank(column) | table.words(column).isin(_NOT_KNOWN)), 0)
        is_sound = plugs.between(0, 1e6) & (plugs % 1 == 0)
    elif table.find("ac_plugs") and table.find("dc_plugs"):
        column = table.require("ac_plugs")
        ac_plugs = table.numbers(column).mask(table.blank(column), 0)
        plugs = ac_plugs + table.numbers("dc_plugs").fillna(0)
        is_sound = (ac_plugs >= 0) & (ac_plugs % 1 == 0) & plugs.between(0, 1e6)
    elif ids := plug_id_column(table):
        table.note(f'it has no column of plugs; each row was counted as one, since each has its own "{ids}".')
        return pd.Series(1.0, index=table.frame.index)
    else:
        table.lacks(
            "has no column of plugs, and is no register that evagents knows",
            f'Add a column "plugs", or set columns = {{ plugs = "…" }}; "{EACH_ROW}" counts each row as one plug.',
        )
    table.refuse(~is_sound | (plugs == 0).all(), column, "give a whole number of 1 or more.")
    if (plugs == 0).any():
        table.note(f"left out {count((plugs == 0).sum(), 'row')} without plugs (first: row {(plugs == 0).idxmax()}).")
    if not could_be_plugs(table, column) and plain(column) == "capacity":
        table.note(
            f'"{column}" was read as plugs, but looks like parking spaces or kW. Set columns = {{ plugs = "…" }}.'
        )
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
    powers = kilowatts(table, column)
    table.refuse(~(powers > 0) & ~table.blank(column), column, "give a number above 0, in kW, W or MW.")
    return powers


def _prices(table: Table, column: str) -> pd.Series:
    """Prices of a charge, without their currency. A tariff in words stays unknown; that matters only to tolls."""
    text = table.text(column)
    prices = table.numbers(column)
    signed = prices.isna() & text.map(lambda cell: bool(re.search(CURRENCY, cell))).astype(bool)
    if signed.any():
        prices[signed] = table.parse(text[signed].map(lambda cell: re.sub(CURRENCY, "", cell)), column)
        currencies = sorted({sign.upper() for cell in text[signed] for sign in re.findall(CURRENCY, cell)})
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


_READERS = {"power_kw": _powers, "site_limit_kw": _powers, "price": _prices, "attraction_min": _minutes} | TERM_READERS


def _note_unused(table: Table, column: Columns) -> None:
    if column["kind"] is None and (kinds := columns_like(table, _LIKE_A_KIND)):
        table.note(f'ignored the column "{kinds[0]}". To use it, set columns = {{ kind = "{kinds[0]}" }}.')
    note_unused(table, f"{COST}|{LIMIT}|{TIME}")
    unused = [str(name) for name in table.frame.columns if name not in column.values()]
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
