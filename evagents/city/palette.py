"""The colours and settings that every map and figure starts from. All are safe for colour-blind readers."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from evagents.base.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

INK, STREET = "#1c2530", "#8d959e"
TIMES = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # Left open, it is worked out from all the ticks at every drawing.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the package's style, with users' text taken literally."""
    import matplotlib

    def is_news(record: logging.LogRecord) -> bool:
        # A font that stands in for missing letters often has no bold.
        return "font weight" not in record.getMessage()

    fonts = logging.getLogger("matplotlib.font_manager")
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        fonts.addFilter(is_news)
        try:
            yield
        finally:
            fonts.removeFilter(is_news)


def classes(values: ArrayLike, limits: Floats) -> Ints:
    """The class of each value; −1 where there is none."""
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), np.digitize(values, limits), -1)


def class_labels(limits: Floats) -> list[str]:
    """ "under 2", "2 to 4", …, "over 8"."""
    text = [f"{limit:g}".replace("-", "−") for limit in limits]
    return [f"under {text[0]}", *(f"{a} to {b}" for a, b in pairwise(text)), f"over {text[-1]}"]


def extent(corners: pd.DataFrame, stations: pd.DataFrame) -> tuple[float, float, float, float]:
    """West, south, east and north of the stations and of nearly all corners, so that a long lone road sets no scale."""
    box = []
    for axis in ("lon", "lat"):
        low, high = np.quantile(corners[axis], [0.002, 0.998])
        low, high = min(low, stations[axis].min()), max(high, stations[axis].max())
        pad = max(0.05 * (high - low), 0.002)
        box.append((low - pad, high + pad))
    return box[0][0], box[1][0], box[0][1], box[1][1]
