"""Names on a map, placed so that they cover neither each other nor, if it can be helped, the stations."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from rich.cells import cell_len

from evagents.base.arrays import Floats
from evagents.city import palette

_LETTER_WIDTH, _LINE_HEIGHT = 0.58, 1.25
"""In font sizes; a guess that spares drawing the text to measure it."""
_SHIFTS = np.array([(0, 0), (0, 0.5), (0, -0.5), (0.4, 0), (-0.4, 0), (0, 1), (0, -1)])
"""Where a name may go, in its own widths and heights."""
_FURTHEST = np.array([20, 12])
_BACKING = {"boxstyle": "square,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.7}
_WRAPPING: dict[str, Any] = {"width": 13, "break_long_words": False, "max_lines": 3, "placeholder": "…"}
_DENSE = 150
"""For every so many stations on the map, a name may cover one."""


class Labels:
    """The names on one map, whose limits are set. Those added first get their place first."""

    def __init__(self, ax: Any, keep_clear: pd.DataFrame | None = None) -> None:
        self._ax = ax
        self._origin = np.array([ax.get_xlim()[0], ax.get_ylim()[0]])
        self._span = np.array([ax.get_xlim()[1], ax.get_ylim()[1]]) - self._origin
        shape = self._span * [1, ax.get_aspect()]
        room = np.array(ax.get_position(original=True).size) * ax.figure.get_size_inches() * 72
        self._size = shape * (room / shape).min()
        self._marks = np.zeros((0, 2)) if keep_clear is None else self._points(keep_clear)
        self._centres, self._halves = np.zeros((2, 0, 2))
        self._names: set[str] = set()

    def _points(self, rows: pd.DataFrame) -> Floats:
        return (rows[["lon", "lat"]].to_numpy(dtype=float) - self._origin) / self._span * self._size

    def add(self, rows: pd.DataFrame, most: int, size: float, **font: Any) -> int:
        """Write the `name` of as many rows as have room, in their order, up to `most`. Returns how many."""
        before = len(self._names)
        for name, point in zip(rows["name"], self._points(rows), strict=True):
            if len(self._names) - before >= most or name in self._names:
                continue
            lines = [part for line in name.splitlines() for part in textwrap.wrap(line, **_WRAPPING)] or [""]
            half = np.array([max(map(cell_len, lines)) * _LETTER_WIDTH, len(lines) * _LINE_HEIGHT]) * size / 2
            if (centre := self._place(point, half)) is not None:
                self._names.add(name)
                self._centres, self._halves = np.vstack([self._centres, centre]), np.vstack([self._halves, half])
                style = {"color": palette.INK, "fontsize": size, "bbox": _BACKING, "zorder": 4.5, **font}
                lon, lat = self._origin + centre / self._size * self._span
                self._ax.text(lon, lat, "\n".join(lines), ha="center", va="center", in_layout=False, **style)
        return len(self._names) - before

    def _place(self, point: Floats, half: Floats) -> Floats | None:
        if ((point < 0) | (point > self._size)).any():
            return None
        # A name that strays further would seem to be that of another place.
        centres = point + np.clip(_SHIFTS * 2 * half, -_FURTHEST, _FURTHEST)
        inside = ((centres >= half) & (centres <= self._size - half)).all(axis=1)
        crowded = (np.abs(centres[:, None] - self._centres) < half + self._halves + 2).all(axis=2).any(axis=1)
        covered = (np.abs(centres[:, None] - self._marks) < half + 3).all(axis=2).sum(axis=1)
        # The first name is the most important, and is written wherever it covers least.
        bearable = len(self._marks) // _DENSE if self._names else len(self._marks)
        free = np.flatnonzero(inside & ~crowded & (covered <= bearable))
        return centres[free[covered[free].argmin()]] if len(free) else None
