"""Noticing that a server's reply holds only a part of its records."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from evagents.files.table import Table, plain

PAGE_SIZES = {
    "csv": (1000,),
    "geojson": (1000, 2000, 5000, 10_000),
    "json": (100, 1000, 2000, 5000, 10_000, 32_000),
}
"""Where servers stop unless they are asked for more, by the form of their reply."""
_TOTALS = (
    *("total", "totalcount", "totalresults", "totalrecords", "totalfeatures", "totalelements", "totalitems"),
    *("totalitemcount", "totalrows", "numbermatched", "nhits", "numfound", "count", "odatacount", "recordstotal"),
)
_LIMITS = ("limit", "rows", "pagesize", "perpage", "maxresults", "maxfeatures", "maxrecordcount")
_MORE = ("next", "nexturl", "nextpage", "nextpagetoken", "nextcursor", "odatanextlink", "hasmore", "hasnext")
_ENVELOPES = (
    *("result", "response", "data", "properties", "meta", "metadata", "info", "parameters"),
    *("page", "paging", "pagination", "links"),
)
_ADVICE = "Download the rest."


def note_if_incomplete(table: Table, form: str, pages: Sequence[object] = ()) -> None:
    """Say so if the last of a reply's `pages` promises more records than the table has, or its size suggests it."""
    rows, stated = len(table.frame), list(_statements(pages[-1])) if pages else []
    numbers = [(key, int(str(value))) for key, value in stated if str(value).isdecimal()]
    total = max((number for key, number in numbers if key in _TOTALS), default=None)
    # Under "count", some servers give the whole and others the page.
    is_whole = any(key in _TOTALS and key != "count" for key, _ in numbers)
    has_next = any(key in _MORE and value for key, value in stated)
    is_full = any(key in _LIMITS and number * len(pages) == rows for key, number in numbers)
    if total is not None and total > rows:
        table.note(f"the server stopped at {rows:,} of {total:,} records, so some are missing. {_ADVICE}")
    elif ("exceededtransferlimit", True) in stated or (has_next and not is_whole):
        table.note(f"the server stopped at its limit of records, so some are missing. {_ADVICE}")
    elif not is_whole and (is_full or rows in PAGE_SIZES[form]):
        table.note(
            f"it has exactly {rows:,} records, {'its stated' if is_full else 'a usual'} limit for one reply. If the "
            "server stopped there, some are missing; download the rest."
        )


def _statements(envelope: object) -> Iterator[tuple[str, object]]:
    """What a reply says beside its records, by plain key."""
    for name, value in envelope.items() if isinstance(envelope, dict) else ():
        key = plain(name)
        if key in _ENVELOPES and isinstance(value, dict):
            yield from _statements(value)
        elif key == "links" and isinstance(value, list):
            yield from ((str(link.get("rel")), True) for link in value if isinstance(link, dict))
        elif not isinstance(value, list):
            yield key, value
