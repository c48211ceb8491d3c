"""What a layer's districts are called, and which rows of one name are namesakes."""

from __future__ import annotations

import re

import pandas as pd

from evagents.base.errors import InputError
from evagents.files.columns import Role, choose, columns_like, settle, usual_columns
from evagents.files.shapes import shape_column
from evagents.files.table import Table, plain

NAME_COLUMNS = ("name", "district", "district_name", "ward", "ward_name", "nom", "nombre", "naam", "stadtteil", "gen")
_NAME = Role("name", "each district's name", NAME_COLUMNS, possible="name|nm$|^nom|naam", setting="column")
_OWN_NAMES = ("name", "nom", "nombre", "naam", "gen")
_CODE = r"code|cd$|^(?:ags|ars|rs|geoid|gss|insee|ref|nr|no|number|nummer)$|schlussel|codigo"
_MOST_NAMESAKES = 3
"""More rows of one name are the parts of a district, whatever their codes."""


def name_column(table: Table) -> str | None:
    """The column that names the districts, if it can be told: by its header, or as the only one of distinct words."""
    if any(not table.blank(name).all() for name in usual_columns(table, _NAME)):
        return choose(table, _NAME)
    filled = [name for name in _attributes(table) if not table.blank(name).all()]
    distinct = [name for name in filled if table.text(name).is_unique and _holds_words(table, name)]
    named = [name for name in columns_like(table, _NAME.possible) if name in filled and _holds_words(table, name)]
    named.sort(key=lambda name: -table.text(name).nunique())
    ranked = distinct if len(distinct) == 1 else named or (filled if len(filled) == 1 else [])
    return settle(table, _NAME, ranked[0], named, is_guess=True) if ranked else None


def _holds_words(table: Table, column: str) -> bool:
    return bool(table.text(column)[~table.blank(column)].str.contains(r"^[^\d]{2}").mean() > 0.8)


def _attributes(table: Table) -> list[str]:
    """The columns beside the shapes."""
    shapes = shape_column(table.trial())
    return [name for name in columns_like(table, ".") if name != shapes]


def _code_column(table: Table, column: str) -> tuple[str | None, bool]:
    """A column of official codes, and whether they are those of what `column` names, as WD23CD is to WD23NM."""
    stem = re.sub("name|nm$|nombre|nom|naam", "", plain(column))
    for name in columns_like(table, "." if stem else ""):
        if name != column and re.sub("code|cd$|id$|nr$|no$", "", plain(name)) == stem != plain(name):
            return name, True
    codes = [name for name in columns_like(table, _CODE, "post|zip") if name != column]
    return max(codes, key=lambda name: table.text(name).nunique(), default=None), False


def apart_by_code(table: Table, column: str | None, names: pd.Series, holders: pd.Index) -> pd.Series:
    """The rows' names, with the code after those that several districts on the map have."""
    code_column, is_paired = _code_column(table, column) if column else (None, False)
    codes = table.text(code_column)[names.index]
    per_name = codes.mask(codes == "").groupby(names).transform("nunique")
    if not (per_name > 1).any():
        return names
    if not is_paired and (plain(column) not in _OWN_NAMES or per_name.max() > _MOST_NAMESAKES):
        table.note(
            f'rows of one name, such as "{names[per_name.idxmax()]}", were joined though "{code_column}" differs.'
        )
        return names
    labels = names.mask((per_name > 1) & (codes != ""), names + " (" + codes + ")")
    labels = labels[labels.isin(labels[holders])]
    is_shared = labels.groupby(names).transform("nunique") > 1
    if is_shared.any():
        table.note(f'namesakes were kept apart by "{code_column}": {", ".join(labels[is_shared].unique()[:6])}.')
    return labels.where(is_shared, names)


def names_of(table: Table, column: str | None, rows: pd.Index) -> pd.Series:
    """These rows' names. A layer of nothing but shapes lends them its own."""
    if column is not None:
        return table.labels(column)[rows]
    others = [name for name in _attributes(table) if not table.blank(name).all()]
    if len(rows) == 1 or not others:
        stem = table.name.split(".")[0]
        return pd.Series([stem] if len(rows) == 1 else [f"{stem} {k + 1}" for k in range(len(rows))], index=rows)
    found = ", ".join(others[:12])
    problem = f'{table.name}: say which of {found} names the districts, with column = "…" under [districts].'
    raise InputError(f"{problem} {table.doubt}".strip())
