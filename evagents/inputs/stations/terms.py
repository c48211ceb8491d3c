"""The columns of a user's own list that say how each station is run. A cell that makes no sense gets a note."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from evagents.base.errors import count
from evagents.files.table import Table
from evagents.scenario.operation_keys import clock_span


def _kept(table: Table, column: str, values: pd.Series, is_sound: pd.Series, wanted: str) -> pd.Series:
    if (unsound := ~is_sound & ~table.blank(column)).any():
        row = unsound.idxmax()
        table.note(
            f"{column} is not {wanted} in {count(unsound.sum(), 'row')} (first: row {row}, "
            f'"{table.text(column)[row][:40]}"), and is left empty there.'
        )
    return values.where(is_sound)


def _tariffs(table: Table, column: str) -> pd.Series:
    return table.text(column).where(~table.blank(column))


def _limits(table: Table, column: str) -> pd.Series:
    minutes = table.numbers(column, unit="min(?:ute)?s?")
    return _kept(table, column, minutes, minutes >= 0, "a number of minutes")


def _spans(table: Table, column: str) -> pd.Series:
    text = table.text(column)
    is_span = text.map(lambda cell: clock_span(cell) is not None).astype(bool)
    return _kept(table, column, text, is_span, 'the hours of the limit\'s clock, such as "8-18",')


def _shares(table: Table, column: str) -> pd.Series:
    """From 0 to 1; a column with a value above that is in per cent."""
    numbers = table.numbers(column, small=True, unit="%")
    shares = numbers / 100 if (numbers > 1).any() or table.text(column).str.endswith("%").any() else numbers
    return _kept(table, column, shares, shares.between(0, 1), "a share")


def _uptimes(table: Table, column: str) -> pd.Series:
    shares = _shares(table, column)
    if (shares == 0).any():
        table.note(
            f"{column} is 0 in {count((shares == 0).sum(), 'row')}, and is left empty there; close such stations."
        )
    return shares.where(shares > 0)


def _repairs(table: Table, column: str) -> pd.Series:
    hours = table.numbers(column, small=True, unit="h(?:ours?)?")
    return _kept(table, column, hours, hours > 0, "a number of hours")


TERM_READERS: dict[str, Callable[[Table, str], pd.Series]] = {
    "tariff": _tariffs,
    "max_stay_min": _limits,
    "max_stay_hours": _spans,
    "obey_share": _shares,
    "uptime": _uptimes,
    "repair_hours": _repairs,
}
TERMS = tuple(TERM_READERS)
