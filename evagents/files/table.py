"""A table from any file, with its cells still as the user typed them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from evagents.base.errors import InputError, count, suggest
from evagents.files.mojibake import repaired

if TYPE_CHECKING:
    from geopandas import GeoSeries

FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet runs text that starts with one of these, unless an apostrophe comes first."""
BLANKS = frozenset(["", "-", "–", "—", ".", "...", "…", "na", "n/a", "#n/a", "nan", "null", "none"])
_UNDECIDED = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_WITH_POINT = r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_WITH_COMMA = r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:[eE][+-]?\d+)?"


def plain(name: object) -> str:
    """A header or a word without case, accents, spaces or punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", str(name).casefold()) if c.isalnum())


def header_words(header: str) -> list[str]:
    """The words of a header such as "totalEnergy_Wh", in lower case."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", header)]


@dataclass
class Table:
    """Rows indexed by the numbers that the user sees in the file.

    Attributes
    ----------
    ragged
        Rows with more cells than the header, whose cells may have slipped.
    decimal
        The file's decimal mark, if the user gave it.
    doubt
        A sentence on an encoding that was guessed, for errors that show headers.
    used
        What each column was taken for; empty for one that a note has named.
    """

    name: str
    frame: pd.DataFrame
    geometry: GeoSeries | None = None
    notes: list[str] = field(default_factory=list)
    ragged: list[int] = field(default_factory=list)
    decimal: str | None = None
    separator: str = ""
    doubt: str = ""
    used: dict[str, str] = field(default_factory=dict)
    _seen_decimal: str | None = field(default=None, repr=False)

    def trial(self) -> Table:
        """The same cells, to be read without leaving notes."""
        return replace(self, notes=[], used=dict(self.used))

    def only(self, rows: pd.Series) -> Table:
        """These rows of the table, with its notes."""
        geometry = None if self.geometry is None else self.geometry[rows]
        return replace(self, frame=self.frame[rows], geometry=geometry)

    def lacks(self, problem: str, advice: str) -> NoReturn:
        """Refuse the file for a column that is missing, and show those that it has."""
        found = ", ".join(map(str, self.frame.columns))
        shown = found[:1000] + "…" * (len(found) > 1000)
        raise InputError(f"{self.name} {problem}; its columns are {shown}. {advice} {self.doubt}".strip())

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has, however its header is cased or spaced."""
        headers = [plain(column) for column in self.frame.columns]
        for name in map(repaired, names):
            matches = [c for c, header in zip(self.frame.columns, headers, strict=True) if header == plain(name)]
            if len(matches) > 1 and self.geometry is None and self.separator:
                raise InputError(f'{self.name} has {len(matches)} columns named "{name}". Rename all but one.')
            if matches:
                return str(name if name in matches else matches[0])
        return None

    def require(self, name: str) -> str:
        """The column that the user named."""
        column = self.find(name)
        if column is None:
            hint = f"{suggest(name, self.frame.columns)} {self.doubt}".strip()
            raise InputError(f'{self.name} has no column "{name}". {hint}')
        return column

    def note(self, text: str) -> None:
        """Tell the user something about this file, once."""
        if f"{self.name}: {text}" not in self.notes:
            self.notes.append(f"{self.name}: {text}")

    def fail(self, row: object, problem: str) -> NoReturn:
        """Refuse the file for one of its rows."""
        raise InputError(f"{self.name}, row {row}: {problem}")

    def refuse(self, bad: pd.Series, column: str | None, problem: str) -> None:
        """Refuse the file if any row is `bad`, and show the first such value."""
        if bad.any():
            row, more = bad.idxmax(), int(bad.sum()) - 1
            value = "" if column is None else f'{column} is "{self.text(column)[row][:60]}"; '
            self.fail(row, f"{value}{problem}" + (f" The same goes for {count(more, 'more row')}." if more else ""))

    def refuse_ragged(self) -> None:
        """Refuse a file of the user's own whose cells have slipped."""
        if self.ragged:
            advice = f'Put quotes around values that contain "{self.separator}", decimal commas included.'
            self.fail(self.ragged[0], f"it has more cells than the header. {advice}")

    def text(self, *names: str | None) -> pd.Series:
        """A column as trimmed text; empty where it or the cell is missing."""
        column = self.find(*filter(None, names))
        if column is None:
            return pd.Series("", index=self.frame.index, dtype=object)
        cells = self.frame[column].tolist()
        repairs = {cell: repaired(cell) for cell in cells if isinstance(cell, str) and not cell.isascii()}
        if any(cell != repair for cell, repair in repairs.items()):
            self.note("repaired text that had been decoded twice.")
            cells = [repairs.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]
        if any("\ufffd" in cell for cell in repairs):
            self.note("some letters were lost when it was saved; download it again.")
        return pd.Series([_as_text(cell) for cell in cells], index=self.frame.index, dtype=object)

    def labels(self, column: str | None) -> pd.Series:
        """A column of names with plain spaces. Names that look like spellings of one get a note."""
        text = self.text(column)
        spaced, first = {name: " ".join(name.split()) for name in text.unique()}, dict[str, str]()
        for name in dict.fromkeys(spaced.values()):
            other = first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
            if other != name:
                self.note(f'names such as "{other}" and "{name}" differ only in spelling, and were kept apart.')
                break
        return text.map(spaced).astype(object)

    def words(self, *names: str) -> pd.Series:
        """A column as `plain` words, for comparing."""
        text = self.text(*names)
        return text.map({value: plain(value) for value in text.unique()})

    def blank(self, column: str | None) -> pd.Series:
        """The cells that are empty, or say that there is no value."""
        if column is not None and pd.api.types.is_numeric_dtype(self.frame[column]):
            return self.frame[column].isna()
        if column is not None and isinstance(self.frame[column].dtype, pd.StringDtype):
            return self.frame[column].fillna("").str.strip().str.lower().isin(BLANKS).astype(bool)
        return self.text(column).str.lower().isin(BLANKS)

    def numbers(self, *names: str | None, small: bool = False, unit: str = "") -> pd.Series:
        """A column as numbers; NaN where a cell is missing or unreadable.

        `small` says that values are below 1,000, so that "1.234" cannot be a thousand. `unit` is a pattern that may
        follow a number.
        """
        column = self.find(*filter(None, names))
        if column is None:
            return pd.Series(np.nan, index=self.frame.index)
        cells = self.frame[column]
        if isinstance(cells.dtype, pd.StringDtype):
            cells = self.parse(cells.fillna(""), column, small=small, unit=unit)
        elif not pd.api.types.is_numeric_dtype(cells):
            typed = cells.map(lambda cell: isinstance(cell, str)).astype(bool)
            values = pd.to_numeric(cells.astype(object).where(~typed), errors="coerce").astype(float)
            if typed.any():
                values[typed] = self.parse(cells[typed], column, small=small, unit=unit)
            cells = values
        return cells.astype(float).replace([np.inf, -np.inf], np.nan)

    def parse(self, cells: pd.Series, column: str, *, small: bool = False, unit: str = "") -> pd.Series:
        """Text as numbers, with either decimal mark. "1,234" is settled by the other numbers, or refused."""
        text = _bare_numbers(cells, unit)
        point, comma, undecided = (text.str.fullmatch(p).astype(bool) for p in (_WITH_POINT, _WITH_COMMA, _UNDECIDED))
        points, commas = (point & ~comma).sum(), (comma & ~point).sum()
        mark = "." if points and not commas else "," if commas and not points else None
        self._seen_decimal = self._seen_decimal or mark
        use_comma = comma & ~point
        if undecided.any() and small:
            use_comma |= undecided & text.str.contains(",").astype(bool)
        elif undecided.any() and (mark or self.decimal or self._guess_mark(text, undecided, column, unit)) == ",":
            use_comma |= undecided
        digits = text.str.replace(",", "")
        if use_comma.any():
            digits = digits.mask(use_comma, text.str.replace(".", "").str.replace(",", "."))
        return digits.where(point | comma, "nan").astype("float64[pyarrow]").astype(float)

    def _guess_mark(self, text: pd.Series, undecided: pd.Series, column: str, unit: str) -> str:
        """The decimal mark of a column whose own numbers do not show it, from the rest of the file."""
        doubtful = text[undecided]
        mark = self._seen_decimal or ("." if self.separator == "," and not doubtful.str.contains(",").any() else None)
        if mark and (not doubtful.str.contains(mark, regex=False).any() or text.str.fullmatch(r"\d{4,}").any()):
            return mark
        # Coordinates often keep their point where other columns use it for thousands. A column that writes 830 beside
        # 1.250 would hardly write three decimals for the one and none for the other.
        mixed = text.str.fullmatch(r"[1-9]\d{0,2}").any()
        like_thousands = mixed and not unit and (self.separator != "," or doubtful.str.endswith("0").any())
        problem = f'{column} is "{doubtful.iloc[0]}", which could be a decimal or thousands'
        if mark is None or like_thousands:
            advice = 'Set decimal = "." or "," in the scenario, or save the numbers without a thousands separator.'
            self.fail(doubtful.index[0], f"{problem}. {advice}")
        if mixed or self.separator != ",":
            self.note(f"{problem}; it was read as a decimal, like the file's other numbers.")
        return mark


def from_frame(name: str, frame: pd.DataFrame) -> Table:
    """A table from a DataFrame or a GeoDataFrame, with rows counted from 1."""
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)
    if getattr(frame, "active_geometry_name", None) is None:
        return Table(name, pd.DataFrame(frame))
    return Table(name, pd.DataFrame(frame.drop(columns=frame.active_geometry_name)), frame.geometry)


def _bare_numbers(cells: pd.Series, unit: str) -> pd.Series:
    """Cells without their unit, and without the spaces or apostrophes that group digits."""
    text = cells.astype("string[pyarrow]")
    dressed = text.str.contains(r"[^0-9.,+-]").astype(bool)
    if not dressed.any():
        return text
    bare = text[dressed].str.normalize("NFKC").str.replace("\u2212", "-")
    if unit:
        bare = bare.str.replace(rf"(?i)\s*(?:{unit})\s*$", "", regex=True)
    bare = bare.str.strip().str.lstrip("'")
    for _ in range(2):
        bare = bare.str.replace(r"(\d)[ '’](\d{3})", r"\1\2", regex=True)
    text = text.copy()
    text.array[dressed.to_numpy()] = bare.array
    return text


def _as_text(cell: object) -> str:
    if isinstance(cell, str):
        text = unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
        return text[1:] if text[:1] == "'" and text[1:2] in FORMULA_START else text
    if cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, float) and cell != cell):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula stays text. `Table.text` undoes the marking."""

    def defuse(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_START) else cell

    text = [name for name in frame.columns if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = frame.assign(**{name: frame[name].astype(object).map(defuse) for name in text}).rename(columns=defuse)
    # Unlike %g, this keeps the point of 480.0, so that a column of floats reads back as floats.
    return safe.to_csv(index=False, lineterminator="\n", float_format="{:.10}".format)


def restore(cell: object) -> object:
    """Undo the marking of `to_csv` on one cell."""
    return re.sub(r"^'(?=[=+\-@\t\r])", "", cell) if isinstance(cell, str) else cell
