"""Tables that are rows of cells, as in CSV and workbooks: finding the header, the separator and broken rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import pandas as pd

from evagents.base import limits
from evagents.base.errors import InputError, count
from evagents.files.source import CUT_DOWN
from evagents.files.table import Table, plain

Rows = Sequence[Sequence[object]]
_HEADER_ROWS = 60
_BYTES_PER_CELL = 80


class Header(NamedTuple):
    """The row most like a header: how many expected words and filled cells it has, and where it stands."""

    known: int
    filled: int
    position: int

    @property
    def score(self) -> tuple[int, int]:
        return self.known, self.filled


def find_header(rows: Rows, vocabulary: frozenset[str]) -> Header:
    """The row among the first that has most words of the vocabulary, or else the first of the usual width."""
    head = [[cell for cell in row if str(cell).strip()] for row in rows[:_HEADER_ROWS]]
    widths = Counter(len(row) for row in head if row)
    if not widths:
        return Header(0, 0, 0)
    usual = max(widths, key=lambda width: (widths[width], width))
    known, widest_text = [], 0
    for row in head:
        words = {plain(cell) for cell in row} & vocabulary
        if not any(re.fullmatch(r"[+-]?[\d.,]+", str(cell).strip()) for cell in row):
            widest_text = max(widest_text, len(row))
        elif widest_text >= len(row):
            # Numbers under a full row of text are data, in which a "Y" or a "Station" may stand by chance.
            words = {word for word in words if len(word) > 1}
            words = words if len(words) > 1 else set()
        known.append(len(words))
    position = max(range(len(head)), key=lambda k: (known[k], len(head[k]) >= usual, -k))
    return Header(known[position], len(head[position]), position)


def from_text(name: str, text: str, vocabulary: frozenset[str]) -> Table:
    """Read CSV with any usual separator."""
    try:
        separator, header, width = _layout(text, vocabulary)
        cells = text.count(separator) + 2 * max(text.count("\n"), text.count("\r"))
        limits.need_memory(name, 6 * len(text) + _BYTES_PER_CELL * cells, CUT_DOWN)
        text, joined = _without_stray_breaks(text, separator, width)
        rows = list(_rows(text, separator))
    except csv.Error as error:
        raise InputError(f"{name} cannot be read as CSV ({error}). Look for an unclosed quote.") from None
    table = from_rows(name, rows, vocabulary, separator)
    if '"' in text:
        _check_quotes(table, text, rows, header, width)
    if joined:
        table.note(f"{count(joined, 'row')} had a line break inside a cell, which was read as a space.")
    return table


def _rows(text: str, separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), 16 * limits.MB))
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict)


def _layout(text: str, vocabulary: frozenset[str]) -> tuple[str, Header, int]:
    """The separator, the header, and the number of its cells."""
    heads = {separator: list(islice(_rows(text[: limits.MB], separator), _HEADER_ROWS)) for separator in ",;\t|"}
    headers = {separator: find_header(head, vocabulary) for separator, head in heads.items()}
    best = max(headers, key=lambda separator: headers[separator].score)
    return best, headers[best], len(heads[best][headers[best].position]) if heads[best] else 0


def _check_quotes(table: Table, text: str, rows: list[list[str]], header: Header, width: int) -> None:
    """Refuse cells of several lines that look like rows, unless their quotes and the width of their row are sound."""
    separator = table.separator
    suspects = [
        (number, row, cell)
        for number, row in enumerate(rows, 1)
        for cell in row
        if "\n" in cell and _swallows_rows(cell, separator, header)
    ]
    is_sound = not suspects or _quotes_pair_up(text, separator)
    for number, row, _ in suspects:
        if not is_sound or len(row) != width:
            table.fail(number, "a quote is not closed. Close or remove it.")
    for number, _, cell in suspects:
        if cell.count(separator) == cell.count("\n") * (width - 1):
            table.note(f"a quoted cell in row {number} holds what could be further rows. Check its quotes.")
            break


def _quotes_pair_up(text: str, separator: str) -> bool:
    try:
        deque(_rows(text, separator, strict=True), maxlen=0)
    except csv.Error:
        return False
    return True


def _swallows_rows(cell: str, separator: str, header: Header) -> bool:
    """An unclosed quote takes the rows after it into one cell, without any error."""
    return any(line.count(separator) >= max(header.filled - 1, 1) for line in cell.split("\n"))


def _without_stray_breaks(text: str, separator: str, width: int) -> tuple[str, int]:
    """Join the pieces of rows that a line break of another sort than the file's own cuts, and count those rows."""
    both = text.count("\r\n")
    endings = {"\r\n": both, "\n": text.count("\n") - both, "\r": text.count("\r") - both}
    usual = max(endings, key=endings.__getitem__)
    if sum(endings.values()) == endings[usual] or width < 2:
        return text, 0
    lines, joined, in_body = text.split(usual), 0, False
    for k, line in enumerate(lines):
        pieces = re.split(r"[\r\n]+", line.strip("\r\n"))
        is_quoted = any(piece.count('"') % 2 for piece in pieces)
        if is_quoted or (in_body and len(pieces) == 1):
            continue
        whole = " ".join(pieces)
        fits = len(next(_rows(whole, separator), [])) == width
        if fits and in_body and not any(piece.startswith("#") for piece in pieces):
            lines[k], joined = whole, joined + 1
        in_body = in_body or whole.count(separator) >= width - 1
    return usual.join(lines), joined


def from_rows(name: str, rows: Rows, vocabulary: frozenset[str], separator: str = "") -> Table:
    """The rows under the header, without empty ones, comments and repeats of the header."""
    position = find_header(rows, vocabulary).position
    header = [str(cell).strip() for cell in rows[position]] if rows else []
    width, body, numbers, ragged, comments = len(header), [], [], [], 0
    named = max((k + 1 for k, title in enumerate(header) if title), default=0)
    # Cells under an unnamed last column have not slipped, as long as rows are as wide as the header.
    widths = Counter(map(len, rows[position + 1 :]))
    sound_width = width if widths[width] >= widths[named] else named
    for number, row in enumerate(rows[position + 1 :], position + 2):
        filled = [cell for cell in row if not isinstance(cell, str) or cell.strip()]
        if not filled or row == rows[position]:
            continue
        if len(filled) == 1 and named > 1 and str(filled[0]).startswith("#"):
            comments += 1
            continue
        if separator and len(row) > sound_width and any(str(cell).strip() for cell in row[named:]):
            ragged.append(number)
        body.append(row if len(row) == width else [*row[:width], *[""] * (width - len(row))])
        numbers.append(number)
    frame = pd.DataFrame(body, index=numbers, columns=header, dtype=object)
    table = _named_columns(name, frame, separator, ragged)
    if comments:
        table.note(f"skipped {count(comments, 'comment row')}.")
    return table


def _named_columns(name: str, frame: pd.DataFrame, separator: str, ragged: list[int]) -> Table:
    table = Table(name, frame.loc[:, frame.columns != ""], ragged=ragged, separator=separator or "\t")
    # An unnamed first column is a program's row numbers.
    unnamed = frame.iloc[:, 1:].loc[:, frame.columns[1:] == ""].drop(index=ragged)
    filled = pd.Series(False, index=unnamed.index)
    for _, cells in unnamed.items():
        filled |= (cells.astype("string[pyarrow]").str.strip() != "").fillna(False).astype(bool)
    if filled.any():
        table.note(f"cells under no header were not used, in {count(filled.sum(), 'row')} from row {filled.idxmax()}.")
    return table


def from_large_utf8(name: str, data: bytes, vocabulary: frozenset[str]) -> Table | None:
    """Read regular CSV as `from_text` does, in a fraction of the memory and time. None if it is not regular."""
    import pyarrow
    import pyarrow.csv

    head = data[: limits.MB].decode("utf-8", "replace").lstrip("\ufeff")
    try:
        separator, header, width = _layout(head, vocabulary)
        top = list(islice(_rows(head, separator), header.position + 1))
    except csv.Error:
        return None
    if width < 2 or f'{separator} "'.encode() in data or any(re.search(r"[\r\n]", "".join(row)) for row in top):
        return None
    titles = top[-1]
    lines = max(data.count(b"\n"), data.count(b"\r"))
    limits.need_memory(name, 1.2 * len(data) + lines * (12 * width + limits.BYTES_PER_ROW), CUT_DOWN)
    columns = [str(k) for k in range(width)]
    try:
        # The system's allocator, and no threads: Arrow's own reserve gigabytes of addresses, which `ulimit -v` counts.
        cells = pyarrow.csv.read_csv(
            pyarrow.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=columns, skip_rows=header.position + 1, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(columns, pyarrow.large_string())),
            memory_pool=pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowInvalid:
        return None
    frame = cells.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"), use_threads=False)
    frame.index = pd.RangeIndex(header.position + 2, header.position + 2 + len(frame))
    for column in columns if b'"' in data else []:
        several_lines = frame[column][frame[column].str.contains("\n", regex=False)]
        if any(_swallows_rows(cell, separator, header) for cell in several_lines):
            return None
    suspects = frame[frame[columns[0]].str.match(r"\s*(?:$|#)") | (frame[columns[0]] == titles[0])]
    empty, repeats = pd.Series(True, index=suspects.index), pd.Series(True, index=suspects.index)
    for column, title in zip(columns, titles, strict=True):
        empty &= (suspects[column].str.strip() == "").astype(bool)
        repeats &= (suspects[column] == title).astype(bool)
    if suspects[columns[0]].str.contains("#").any():
        return None
    if (empty | repeats).any():
        frame = frame.drop(index=suspects.index[empty | repeats])
    return _named_columns(name, frame.set_axis([title.strip() for title in titles], axis=1), separator, [])
