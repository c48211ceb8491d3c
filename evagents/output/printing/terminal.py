"""What the commands print. Users' text is never read as markup."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from evagents.output.text import words
from evagents.output.text.focus import shows_needs
from evagents.output.text.grid_words import supply_rows
from evagents.output.text.method_words import agreement, size, steadiness, theory_findings
from evagents.output.text.need_words import need_rows
from evagents.output.text.notes import weighed
from evagents.output.text.rows import (
    comparison_rows,
    district_rows,
    group_change_rows,
    group_rows,
    model_rows,
    station_rows,
)

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

MOST_DISTRICTS = 10


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    console.width = min(console.width, 120) if console.is_terminal else 120
    return console


def printable(text: object) -> str:
    """Text without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def say(*lines: str, title: bool = False) -> None:
    """Print paragraphs on stdout."""
    console = _console()
    for line in lines:
        console.print(printable(line), style="bold" if title else None, soft_wrap=not console.is_terminal)


def warn(notes: Iterable[str], *, rest_in: str | None = None) -> None:
    """Print notes on stderr, those that matter first. With `rest_in`, a page, the routine ones are only counted."""
    first, routine = weighed(notes)
    if rest_in is not None and len(routine) > 1:
        routine = [f"{len(routine)} routine notes on the inputs are in {rest_in}."]
    for note in (*first, *routine):
        _console(stderr=True).print(f"note: {printable(note)}", style="dim", soft_wrap=True)


def table(rows: Sequence[Sequence[Any]], text_columns: int = 1) -> None:
    """Print rows under the first, with figures aligned right; nothing if there are none."""
    if not rows:
        return
    grid = Table(box=box.SIMPLE_HEAD)
    for k, header in enumerate(rows[0]):
        grid.add_column(printable(header), justify="left" if k < text_columns else "right", overflow="fold")
    for row in rows[1:]:
        grid.add_row(*map(printable, row))
    _console().print(grid)


def show_results(results: ResultSet) -> None:
    """The summary of a run, a plan or a comparison: what people feel, and then the theory."""
    summary = results.summary
    warn(summary["warnings"], rest_in="report.html")
    compared = summary["kind"] == "compare"
    say(" → ".join(summary["comparison"]["labels"]) if compared else summary["name"], title=True)
    say(*filter(None, [size(summary), words.scope(summary)]), *words.caveats(summary), "")
    if "comparison" in summary:
        say(*words.change_findings(results))
        show_change(results)
        return
    say(*words.findings(results))
    _show_parts(need_rows(summary) if shows_needs(summary) else group_rows(summary), district_rows(results))
    table(station_rows(results))
    table(supply_rows(results))
    say(steadiness(summary), "")
    say("For specialists: the theory", title=True)
    say(*theory_findings(summary))
    table(model_rows(summary))
    say(*agreement(summary), "")


def show_change(results: ResultSet) -> None:
    """The tables of a comparison: for all, by group and by district."""
    table(comparison_rows(results.summary))
    _show_parts(group_change_rows(results.summary), district_rows(results))
    table(supply_rows(results))
    say(steadiness(results.summary), "")


def _show_parts(groups: list[list[str]], districts: list[list[str]]) -> None:
    table(groups)
    # A single district is the headline again.
    if len(districts) > 2:
        table(districts[: MOST_DISTRICTS + 1])
    if (more := len(districts) - 1 - MOST_DISTRICTS) > 0:
        say(f"districts.csv has {more:,} more.")
