"""Filling a page's template. Templates escape users' text, and the scripts insert it only as text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache

import jinja2

from evagents.output.text.notes import weighed
from evagents.web.basemap import asset

Rows = list[list[str]]
"""A table as text, with its header first."""
_WORDS = re.compile(r"(?!none$|strands \d|\w+\$\d)[^\W\d]")
"""A cell that begins with a letter, and does not stand for a figure or a sum such as US$100."""


def render(template: str, **values: object) -> str:
    """A page from one of the folder `templates`."""
    return _templates().get_template(template).render(**values)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("evagents.web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.globals |= {"asset": asset, "worded_columns": _worded_columns, "weighed": weighed}
    templates.filters["unbroken"] = lambda text: text.replace(" %", "\N{NO-BREAK SPACE}%")
    return templates


def _worded_columns(rows: Sequence[Sequence[str]]) -> list[bool]:
    """Which columns hold words, and so are set to the left."""
    return [any(map(_WORDS.match, cells)) for cells in zip(*rows[1:], strict=True)]


def rows_of(columns: dict[str, list[str]]) -> Rows:
    """A table from its columns, by their headings."""
    return [list(columns), *(list(row) for row in zip(*columns.values(), strict=True))]
