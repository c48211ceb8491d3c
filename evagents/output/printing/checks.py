"""What `check`, `sweep` and `outages` print and draw."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evagents.city import palette
from evagents.output.pictures import style
from evagents.output.printing.terminal import say, table
from evagents.output.text import words
from evagents.output.text.amounts import FIGURES, amount, with_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from evagents.analysis.check import Check

_ERRORS = {
    "transient": ("Error to ODE", "Transient", style.ODE),
    "steady": ("Error to equilibrium", "Steady state", style.AGENTS),
    "failed": ("Error in no plug", "Share without a plug", "#009E73"),
}
"""Each error's heading, legend and colour."""
_PAPER_SWEEP = {"travel_min": "Drive", "wait_min": "Wait", "unserved_share": "Unserved"}
_GROUP_SWEEP = {
    "found_full_share": "Find a station full",
    "failed_share": "Get no plug",
    "time_to_plug_min": "Time to a plug",
}
_SHOWN_SETTINGS, _SHOWN_OUTAGES = 40, 15


def _unit(figure: str) -> str:
    return "min" if figure.endswith("_min") else "share"


def _kinds(check: Check) -> list[str | None]:
    return list(check.tests["kind"].unique()) if "kind" in check.tests else [None]


def _rows_of(frame: pd.DataFrame, kind: str | None) -> pd.DataFrame:
    return frame if kind is None else frame[frame["kind"] == kind]


def _plugs_label(kind: str | None) -> str:
    return "" if kind in (None, "all") else f"{str(kind).upper()} plugs: "


def show_check(check: Check) -> None:
    """The tables and the verdict of a check."""
    say(f"{check.name}: agents against theory, under the theory's assumptions", title=True)
    say(*check.notes)
    for kind in _kinds(check):
        if label := _plugs_label(kind):
            say("", label.removesuffix(": "), title=True)
        _show_scaling(_rows_of(check.scaling, kind))
        tests = _rows_of(check.tests, kind).itertuples()
        verdicts = [[row.test, "pass" if row.passed else "FAIL", row.finding] for row in tests]
        table([["Test", "Result", "Finding"], *verdicts], 3)
        say("The gap to the scenario's own drivers, adding one cause at a time", title=True)
        _show_gap(_rows_of(check.gap, kind))
    say("PASS" if check.passed else "FAIL", title=True)


def _show_scaling(scaling: pd.DataFrame) -> None:
    columns = {"Factor": [f"× {factor:,}" for factor in scaling["factor"]]}
    header = ["Factor"]
    for name, (heading, _, _) in _ERRORS.items():
        if f"{name}_error" in scaling:
            header += [heading, "bound"]
            for column in (f"{name}_error", f"{name}_bound"):
                columns[column] = [amount(value, "share", digits=2) for value in scaling[column]]
    table([header, *zip(*columns.values(), strict=True)])


def _show_gap(gap: pd.DataFrame) -> None:
    rows = [
        [
            row["step"],
            with_interval(row, "wait_min", "min"),
            amount(row["change_min"], "min", signed=True),
            amount(row["travel_min"], "min"),
            amount(row["failed_share"], "share"),
            amount(row["failed_share_change"], "share", signed=True).replace("%", "points"),
            amount(row["occupancy_error"], "share"),
        ]
        for row in gap.to_dict("records")
    ]
    rows.insert(0, ["", "Mean wait", "change", "Drive", "No plug", "change", "Occupancy error"])
    table(rows if gap["wait_min"].any() else [[row[0], *row[3:]] for row in rows])


def write_check_figure(check: Check, path: Path, note: str) -> None:
    """For each kind: errors against the factor, the transient at the ends of the range, and the causes of the gap."""
    kinds, title = _kinds(check), f"{check.name}: the check {'passes' if check.passed else 'FAILS'}"
    with style.picture(path, (12, 0.6 + 3.6 * len(kinds)), title, " ".join([*check.notes, note])) as figure:
        for kind, (errors, transient, causes) in zip(kinds, figure.subplots(len(kinds), 3, squeeze=False), strict=True):
            scaling = _rows_of(check.scaling, kind)
            _draw_errors(errors, scaling, _plugs_label(kind))
            _draw_transient(transient, _rows_of(check.paths, kind), scaling["factor"].iloc[[0, -1]].tolist())
            _draw_gap(causes, _rows_of(check.gap, kind), "wait_min" if kind is None else "failed_share")


def _draw_errors(ax: Axes, scaling: pd.DataFrame, prefix: str) -> None:
    for name, (_, label, colour) in _ERRORS.items():
        if f"{name}_error" in scaling:
            errors = scaling[f"{name}_error"]
            ax.loglog(scaling["factor"], 100 * errors.where(errors > 1e-9), "o-", color=colour, label=label)
            ax.loglog(scaling["factor"], 100 * scaling[f"{name}_bound"], ":", color=colour)
    ax.plot([], [], ":", color=palette.INK, label="Their bounds")
    title = f"{prefix}agents close on the theory" if prefix else "Agents close on the theory"
    ax.set(title=title, xlabel="Factor on demand and plugs", ylabel="Error (%)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    ax.legend(fontsize=8)


def _draw_transient(ax: Axes, paths: pd.DataFrame, factors: list[int]) -> None:
    hours = paths.index / 60
    for factor, colour in zip(factors, ("#9ecae1", style.AGENTS), strict=True):
        ax.plot(hours, paths[factor], color=colour, linewidth=1.2, label=f"Agents × {factor:,}, scaled back")
    ax.plot(hours, paths["ode"], "--", color=style.ODE, label="Fluid ODE")
    ax.set(title="The fullest station, from empty", xlabel="Hours", ylabel="Cars")
    ax.legend(fontsize=8)


def _draw_gap(ax: Axes, gap: pd.DataFrame, figure: str) -> None:
    scale, label = (1, "Mean wait (min)") if figure == "wait_min" else (100, "Get no plug (%)")
    ax.barh(gap["step"], scale * gap[figure], xerr=scale * (gap[f"{figure}_high"] - gap[figure]), color=style.AGENTS)
    ax.invert_yaxis()
    ax.set(title="Adding one cause at a time", xlabel=label)


def _swept_figures(runs: pd.DataFrame) -> dict[str, str]:
    if "away_share" in runs and runs["away_share"].notna().all():
        return {name: FIGURES[name][0] for name in ("away_share", "elsewhere_share", "unmet_share")}
    return _GROUP_SWEEP if any(column.startswith("group_") for column in runs) else _PAPER_SWEEP


def show_sweep(runs: pd.DataFrame, keys: list[str]) -> None:
    """The mean of each setting."""
    labels = {**_swept_figures(runs), "utilisation": "Plugs in use"}
    means = runs.groupby([runs[key].astype(str) for key in keys], sort=False)[list(labels)].mean().reset_index()
    rows = [
        [*(row[key] for key in keys), *(amount(row[name], _unit(name)) for name in labels)]
        for row in means.head(_SHOWN_SETTINGS).to_dict("records")
    ]
    table([[*keys, *labels.values()], *rows], len(keys))
    say(*words.caveats_of(runs["invented_stations"].any(), runs["demand_basis"].min()))


def write_sweep_figure(runs: pd.DataFrame, keys: list[str], path: Path, note: str) -> None:
    """The main figures against the first key, with a line for each setting of the others."""
    from evagents.analysis.replications import estimate

    colours = (style.AGENTS, style.ODE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", palette.INK)
    x = runs[keys[0]] if pd.api.types.is_numeric_dtype(runs[keys[0]]) else runs[keys[0]].astype(str)
    others = runs[keys[1:]].astype(str).agg(", ".join, axis=1) if keys[1:] else pd.Series("", index=runs.index)
    title, footnote = f"Sweep over {', '.join(keys)}", f"Agents, with 95 % intervals. {note}"
    with style.picture(path, (12, 4.2), title, footnote) as figure:
        for ax, (name, label) in zip(figure.subplots(1, 3), _swept_figures(runs).items(), strict=True):
            scale, unit = (1, "min") if _unit(name) == "min" else (100, "%")
            for k, (setting, rows) in enumerate(runs.groupby(others, sort=False)):
                points = {at: estimate(own[name]) for at, own in rows.groupby(x, sort=x.dtype.kind in "if")}
                mean, margin = scale * np.array(list(points.values())).T
                marks = {"color": colours[k % 7], "marker": "osD^v"[k % 5], "markersize": 4, "capsize": 2}
                ax.errorbar(list(points), mean, np.nan_to_num(margin), label=setting, **marks)
            ax.set(xlabel=keys[0], ylabel=f"{label} ({unit})")
            if x.dtype.kind == "i":
                ax.locator_params("x", integer=True)
        if keys[1:]:
            figure.legend(*ax.get_legend_handles_labels(), title=", ".join(keys[1:]), loc="outside center right")


def show_outages(outages: pd.DataFrame) -> None:
    """The stations that would be missed most, and where their drivers would go."""
    rows = [
        [
            row["rank"],
            row["name"],
            _most_go_to(row),
            f"{row['plugs']} {row.get('kind', '').upper()}".strip(),
            amount(row["no_plug_share"], "share", digits=0),
            "strands demand"
            if np.isinf(row["harm_min"])
            else with_interval(row, "harm_min", "min", signed=True, digits=2),
        ]
        for row in outages.head(_SHOWN_OUTAGES).to_dict("records")
    ]
    header = [
        "Rank",
        "Station closed",
        "Most go to",
        "Plugs",
        "Charges lost",
        "Minutes lost per charge (95 % interval)",
    ]
    table([header, *rows], 3)


def _most_go_to(row: dict[str, Any]) -> str:
    if pd.isna(row["to_1_share"]):
        return "–"
    return f"{row['to_1_name']} ({amount(row['to_1_share'], 'share', digits=0)})"
