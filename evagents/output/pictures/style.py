"""The colours and the figure settings that pictures and the report share. All are safe for colour-blind readers."""

from __future__ import annotations

import io
import textwrap
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats
from evagents.city.fonts import fit_fonts
from evagents.city.palette import styled

AGENTS, ODE, EQUILIBRIUM = "#0072B2", "#D55E00", "#222222"
WAITS = ("#ffffd4", "#fed98e", "#fe9929", "#cc4c02", "#662506")
CHANGES = ("#2166ac", "#92c5de", "#e6e6e6", "#f4a582", "#b2182b")
TRAFFIC = ("#9ecae1", "#6baed6", "#3182bd", "#08519c", "#08306b")
FAILURES = ("#e3eef7", "#b3cde3", "#8c96c6", "#8856a7", "#4d004b")
FAILED_LIMITS = np.array([5.0, 20.0, 40.0, 60.0])
"""Per cent without a plug; the same in every city, so that maps can be compared."""
GROUPS = ("#0072B2", "#E69F00", "#009E73", "#56B4E9", "#CC79A7", "#D55E00", "#F0E442", "#999999")
TINTS = ("#bbccee", "#cceeff", "#ccddaa", "#eeeebb", "#ffcccc", "#dddddd", "#e0c8e6")


@contextmanager
def picture(
    path: Path | io.BytesIO, size: tuple[float, float], title: str, footnote: str, *, fitted: bool = True
) -> Iterator[Any]:
    """A figure with a title and a footnote, saved on leaving the block.

    Fitting the axes around their labels takes as long as drawing them. Unless `fitted`, the block sets their margins,
    between the `top` and `bottom` of the figure's `subplotpars`.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    letters = int(size[0] * 10)
    above, below = textwrap.wrap(title, letters), textwrap.wrap(footnote, int(letters * 1.75))
    with styled():
        figure = Figure(figsize=size, dpi=130)
        FigureCanvasAgg(figure)
        if not fitted:
            figure.subplots_adjust(top=0.98 - 0.21 * len(above) / size[1], bottom=0.01 + 0.14 * len(below) / size[1])
        yield figure
        figure.suptitle("\n".join(above), x=0.01, ha="left", fontsize=12, fontweight="bold")
        foot = figure.supxlabel("\n".join(below), x=0.01, ha="left", fontsize=7.5, color="#555555")
        if lack := fit_fonts(figure):
            foot.set_text("\n".join([*below, *textwrap.wrap(lack, int(letters * 1.75))]))
            if not fitted:
                figure.subplots_adjust(bottom=figure.subplotpars.bottom + 0.14 / size[1])
        if isinstance(path, Path):
            path.parent.mkdir(parents=True, exist_ok=True)
        if fitted:
            # A map that is narrower than its place would otherwise have too little room kept for its legends.
            for ax in figure.axes:
                ax.set_anchor("E")
            # A figure that has a layout engine of its own is drawn twice when it is saved.
            ConstrainedLayoutEngine().execute(figure)
        figure.savefig(path, dpi=130, pil_kwargs={"compress_level": 3})


def load_fonts() -> None:
    """Draw a small picture that is not kept, so that the first real one is quick."""
    with picture(io.BytesIO(), (2, 2), "Title", "Note") as figure:
        figure.subplots().plot([0, 1])


def _round_number(value: float) -> float:
    unit = 10.0 ** np.floor(np.log10(max(value, 0.01)))
    return float(unit * min((1, 2, 2.5, 5, 10), key=lambda step: abs(step * unit - value)))


def breaks(values: ArrayLike, *, from_zero: bool = True) -> Floats:
    """Four round limits that cut the values into five classes."""
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    low, high = np.quantile(known, [0.02, 0.95]) if len(known) else (0.0, 1.0)
    low = 0.0 if from_zero else low
    step = _round_number(max(high - low, 2.5 if from_zero else 0.5) / 5)
    return (np.round(low / step) + np.arange(1, 5)) * step


def change_breaks(values: ArrayLike) -> Floats:
    """Limits around zero for gains and losses; the middle class is no real change."""
    known = np.abs(np.asarray(values, dtype=float))
    known = known[np.isfinite(known) & (known >= 0.1)]
    large = _round_number(max(np.median(known) if len(known) else 0, 0.5))
    return np.array([-large, -0.1, 0.1, large])


def tints(ids: pd.Series, catchments: list[pd.DataFrame]) -> dict[str, str]:
    """A tint per station id, unlike those of the catchments that it borders in any of the layers, as far as can be."""
    borders: dict[str, list[str]] = {name: [] for name in ids}
    for layer in catchments:
        shapes, names = layer.geometry.to_numpy(), layer["id"].to_numpy()
        # Boxes that touch include every true neighbour, and are found at a hundredth of the cost.
        for one, other in shapely.STRtree(shapes).query(shapely.buffer(shapely.envelope(shapes), 1e-5, quad_segs=1)).T:
            borders[names[one]].append(names[other])
    chosen: dict[str, str] = {}
    for name in sorted(borders, key=lambda name: -len(borders[name])):
        near, used = [chosen.get(other) for other in borders[name]], Counter(chosen.values())
        chosen[name] = min(TINTS, key=lambda tint: (near.count(tint), used[tint]))
    return chosen


def credit(scenario: dict[str, Any]) -> str:
    """Whom a map must credit."""
    return scenario["credit"] or "Roads © OpenStreetMap contributors (ODbL)"


def share_limits(figure: str) -> Floats:
    """The classes, in percent, of the share that leads a map."""
    return np.array([20.0, 40.0, 60.0, 80.0]) if figure == "away_share" else FAILED_LIMITS
