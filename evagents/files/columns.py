"""Choosing which column of a table holds what. No choice among rivals is made in silence."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from evagents.base.errors import InputError
from evagents.files.table import BLANKS, Table, plain

Check = Callable[[Table, str], bool]
"""Whether a column's values could be what is sought."""
EACH_ROW = "rows"
"""In place of a column's name, this counts each row once."""
POWER_UNITS = "[km]?(?:w|va)|(?:kilo|mega)?watts?"
CURRENCIES = "euros?|eur|usd?|gbp|chf|cad|aud|nzd|nok|sek|dkk|pln|czk|huf|clp|brl|mxn|jpy|cny|krw|inr|kr"
COST = "cost|price|fees?$|tarif|capex|opex|kosten|preis|prix|cout|coste|precio"
LIMIT = "limit|^max|max$|maximum|capacit|kapazit|headroom|[km]va$|amps?$|ampere|fuse|bays|spaces|stellpl"
TIME = "hours|minutes|duration|maxstay|time$|(?<!up)date$|^date|opened|opening|closed|closing|until|availablefrom"


@dataclass(frozen=True)
class Role:
    """Something that a column may hold. Patterns are sought in headers without case, accents and punctuation.

    Attributes
    ----------
    key, what
        Its name under `columns` (empty if it has none), and in a sentence.
    names, units
        The usual headers, best first, and a pattern of the units that may follow them.
    likely
        Headers that are taken, with a note, if no usual one serves.
    possible
        Headers that are never taken unasked, but are named in a note.
    unlike
        Headers that are neither likely nor possible.
    setting
        How the user names a column, if not under `columns`.
    """

    key: str
    what: str
    names: tuple[str, ...] = ()
    units: str = ""
    likely: str = ""
    possible: str = ""
    unlike: str = ""
    setting: str = ""

    def advice(self, column: str) -> str:
        """The key that would take this column."""
        return f'{self.setting} = "{column}"' if self.setting else f'columns = {{ {self.key} = "{column}" }}'


def choose(table: Table, role: Role, named: str | None = None, fits: Check | None = None) -> str | None:
    """The column that the user `named` (none if that is empty), or else the best header whose values fit.

    If no values fit, the best usual header stands, so that reading it shows what is wrong.
    """
    if named is not None:
        return settle(table, role, table.require(named)) if named else None
    usual = usual_columns(table, role)
    likely = [name for name in columns_like(table, role.likely, role.unlike) if name not in usual]
    possible = [name for name in columns_like(table, role.possible, role.unlike) if name not in usual + likely]
    if len(usual) == 1 and not likely and not possible:
        return settle(table, role, usual[0])
    filled = [name for name in usual + likely + possible if not table.blank(name).all()]
    sound = [name for name in filled if fits is None or _passes(table, name, fits)]
    ranked = [*(name for name in sound if name not in possible), *(name for name in usual if name in filled), *usual]
    if not ranked:
        if sound:
            table.used.setdefault(sound[0], "")
            table.note(f'"{sound[0]}" was not used. If it gives {role.what}, set {role.advice(sound[0])}.')
        return None
    chosen = ranked[0]
    order = usual + likely
    passed_over = [name for name in order[: order.index(chosen)] if name in filled]
    return settle(table, role, chosen, [*passed_over, *sound], is_guess=chosen not in usual)


def settle(table: Table, role: Role, chosen: str, rivals: Iterable[str] = (), *, is_guess: bool = False) -> str:
    """Take a column, and say so if it is a guess or if one of these rivals could have been taken."""
    others = [name for name in dict.fromkeys(rivals) if name != chosen]
    table.used.update({name: table.used.get(name, "") for name in others} | {chosen: role.what})
    if others or is_guess:
        instead = f", not {_listed(others, 'or')}" if others else ""
        advice = f"Choose with {role.advice('…')}" if role.key else "For another, rename or remove that column"
        table.note(f'{role.what} was taken from "{chosen}"{instead}. {advice}.')
    return chosen


def usual_columns(table: Table, role: Role) -> list[str]:
    """The columns under a role's usual headers, best first. Bare names come before those with a unit."""
    headers = {plain(name): str(name) for name in table.frame.columns}
    names = [plain(name) for name in role.names]
    found = [table.find(name) for name, word in zip(role.names, names, strict=True) if word in headers]
    for word in names if role.units else ():
        with_unit = re.compile(f"{re.escape(word)}(?:in)?(?:{role.units})")
        found += [table.find(name) for header, name in headers.items() if with_unit.fullmatch(header)]
    return list(dict.fromkeys(filter(None, found)))


def columns_like(table: Table, pattern: str, unlike: str = "") -> list[str]:
    """The columns whose headers hold the pattern, and that have not been taken for something."""
    headers = {str(name): plain(name) for name in table.frame.columns}
    repeats = Counter(map(plain, table.frame.columns))
    return [
        name
        for name, header in headers.items()
        if pattern and re.search(pattern, header) and not (unlike and re.search(unlike, header))
        if repeats[header] == 1 and not table.used.get(name)
    ]


def holds_numbers(table: Table, column: str) -> bool:
    """Whether most of a column's filled cells start with a number."""
    cells = table.frame[column].dropna()
    cells = cells.iloc[:: max(len(cells) // 1000, 1)].astype(str).str.strip()
    cells = cells[~cells.str.lower().isin(BLANKS)]
    return cells.empty or bool(cells.str.match(r"['+−-]?[.,]?\d").mean() > 0.5)


def counts_rows(table: Table, named: str | None) -> bool:
    """Whether the user asks for each row to count once."""
    return named == EACH_ROW and table.find(EACH_ROW) is None


def note_unused(table: Table, pattern: str, fits: Check | None = None) -> None:
    """Name the filled columns under such headers that were neither taken nor named in another note."""
    unused = [name for name in columns_like(table, pattern) if name not in table.used]
    unused = [name for name in unused if (fits is None or _passes(table, name, fits)) and not table.blank(name).all()]
    if unused:
        table.note(f"{_listed(unused, 'and')} {'were' if unused[1:] else 'was'} not used.")


def _passes(table: Table, column: str, fits: Check) -> bool:
    try:
        return fits(table.trial(), column)
    except InputError:
        # A number that can be read in two ways is for the user to settle, and no reason to take another column.
        return True


def _listed(columns: list[str], word: str) -> str:
    *first, last = [f'"{name}"' for name in columns[:8]] + [f"{len(columns) - 8} more"] * (len(columns) > 8)
    return f"{', '.join(first)} {word} {last}" if first else last
