"""A plan on the terminal."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from evagents.output.printing.terminal import say, table, warn
from evagents.output.text import plan_words, words
from evagents.output.text.grid_words import supply_rows
from evagents.output.text.rows import comparison_rows

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

MOST_ADDITIONS = 20


def show_plan(results: ResultSet, folder: Path) -> None:
    """The decision, the build list and the years; then the figures with their intervals, and where the rest is."""
    summary = results.summary
    warn(summary["warnings"], rest_in="report.html")
    say(f"{summary['name']}: {plan_words.headline(results)}", title=True)
    say(*filter(None, [words.scope(summary)]), *words.caveats(summary), "")
    say(*(f"{label}: {text}" for label, text in words.decision(results)))
    if summary["plan"]["costs_assumed"]:
        say("Give your own costs with --plug-cost, or as products under [plan].")
    rows = plan_words.addition_rows(results)
    # The energy would squeeze the names, and the spreadsheet has it.
    rows = [[cell for cell, header in zip(row, rows[0], strict=True) if header != "kWh a day"] for row in rows]
    table(rows[: MOST_ADDITIONS + 1], rows[0].index("Plugs") if rows else 1)
    if (more := len(rows) - 1 - MOST_ADDITIONS) > 0:
        say(f"The build list has {more:,} more.")
    table(plan_words.year_rows(results))
    table(supply_rows(results))
    table(comparison_rows(summary))
    say(f"The results are in {folder}. Open {folder / 'report.html'}, or the build list, {folder / 'build_list.xlsx'}")
