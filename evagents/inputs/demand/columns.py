"""Finding a table's weights, and noticing numbers that are not what they seem."""

from __future__ import annotations

import re

import pandas as pd

from evagents.base.errors import InputError, count
from evagents.files.columns import EACH_ROW, Role, choose, columns_like, counts_rows, holds_numbers
from evagents.files.table import Table, plain
from evagents.inputs.demand.grids import GRID_WORDS
from evagents.inputs.geography import COORDINATE_WORDS
from evagents.scenario import schema

WEIGHT_WORDS = ("weight", "population", "demand", "pop", "einwohner", "inhabitants", "residents")
_CENSUS_TOTAL = re.compile(r"totp(\d{4})?|b(\d\d|)btot|t|ind")
"""The population in the grids of Eurostat, Switzerland and France."""
_PEOPLE = re.compile(
    r"(total|tot)?pop(ulation)?(total|tot)?\d*|(einwohner|inhabitants|residents|people|persons|bevolkerung|inwoners"
    r"|habitants|habitantes|abitanti|poblacion|popolazione)(zahl)?\d*"
)
_WEIGHT = Role("weight", "the weight", WEIGHT_WORDS, possible=f"^(?:{_PEOPLE.pattern})$", setting="column")
_SUPPRESSED = r"(?i)\[\w{1,4}\]|\(?[xcs]\)?|[*:.#/]+|[<≤]=? ?\d+|suppressed|confidential|withheld|secret|geheim"
"""How statistical offices mark a count that is too small to publish."""
_LARGEST_CLASS, _MANY_CELLS = 9, 100


def are_people(column: str | None, *, is_grid: bool) -> bool:
    """Whether a column's name says that it counts people."""
    return bool(column and (_PEOPLE.fullmatch(plain(column)) or (is_grid and _CENSUS_TOTAL.fullmatch(plain(column)))))


def usual_column(table: Table, *, is_grid: bool) -> str | None:
    """The weights that need no key. Of a census's totals for several years, the latest."""
    if table.find(*WEIGHT_WORDS):
        return choose(table, _WEIGHT, fits=holds_numbers)
    totals = [str(name) for name in table.frame.columns if is_grid and _CENSUS_TOTAL.fullmatch(plain(name))]
    return max(totals, key=plain, default=None)


def numeric_columns(table: Table, section: schema.Demand) -> list[str]:
    """The columns that could be weights."""
    others = [*COORDINATE_WORDS, *GRID_WORDS, section.columns.lon, section.columns.lat, "id", "fid", "node"]
    taken = set(map(plain, [*others, *table.used, *_year_columns(table)]))
    return [c for c in table.frame.columns if plain(c) not in taken and table.numbers(c, small=True).notna().any()]


def _year_columns(table: Table) -> list[str]:
    named = columns_like(table, "year|jahr|annee|jaar|^an+o$")
    years = {name: table.trial().numbers(name, small=True).dropna() for name in named}
    return [name for name, values in years.items() if len(values) and values.between(1900, 2100).all()]


def note_years(table: Table, column: str) -> None:
    """A table in long form repeats each place for each year."""
    for name in _year_columns(table):
        if name != column and (years := table.text(name).nunique()) > 1:
            table.note(f'"{name}" has {years} values, whose rows were all added up. If they repeat places, keep one.')


def weight_column(table: Table, section: schema.Demand, *, is_grid: bool) -> str | None:
    """The column of weights; None if the table has no numbers but its coordinates."""
    if counts_rows(table, section.column):
        return None
    if section.column:
        return table.require(section.column)
    column = usual_column(table, is_grid=is_grid)
    if column is None and (others := numeric_columns(table, section)):
        raise InputError(f"{table.name}: say {which_weight(others)} {table.doubt}".strip())
    if column and not table.find(*WEIGHT_WORDS):
        table.notes.append(f'{table.name}: {column} was taken as the population. For another, set column = "…".')
    return column


def which_weight(columns: list[str]) -> str:
    """The end of a sentence that asks for the weights."""
    return (
        f'which of {", ".join(columns[:12])} is the weight, with column = "…". To count each row once, set '
        f'column = "{EACH_ROW}".'
    )


def read_weights(table: Table, column: str | None) -> pd.Series:
    """A weight of 0 or more for each row."""
    if column is None:
        table.notes.append(f"{table.name} has no column of weights, so every row weighs the same.")
        return pd.Series(1.0, index=table.frame.index)
    weight = table.numbers(column)
    unread = weight.isna() & ~table.blank(column) if weight.isna().any() else weight.isna()
    if unread.any():
        text = table.only(unread).text(column)
        table.refuse(~text.str.fullmatch(_SUPPRESSED).astype(bool), column, "give a number, or leave the cell empty.")
        table.note(f'{count(len(text), "row")} with a suppressed {column}, such as "{text.iloc[0]}", counted as 0.')
    if missing := (~(weight >= 0) & ~unread).sum():
        table.notes.append(f"{table.name}: {count(missing, 'row')} with an empty or negative {column} counted as 0.")
    return weight.where(weight >= 0, 0.0)


def check_for_classes(table: Table, column: str, weight: pd.Series) -> None:
    """Censuses also publish their grids as classes of size, under the same header as the counts."""
    counted = weight[weight > 0]
    if counted.nunique() < 2 or counted.max() > _LARGEST_CLASS or (counted % 1).any():
        return
    doubt = (
        f"{table.name}: {column} has only whole numbers from {counted.min():.0f} to {counted.max():.0f}, which look "
        "like class codes, not people."
    )
    advice = "Use the file with exact counts" + (' ("spitze Werte")' if plain(column) == "einwohner" else "")
    if len(counted) >= _MANY_CELLS and table.find("x_mp_1km", "gitter_id_1km"):
        raise InputError(f"{doubt} {advice}.")
    table.notes.append(f"{doubt} They were used as they are. {advice}.")
