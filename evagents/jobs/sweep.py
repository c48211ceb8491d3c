"""`sweep`: many settings of one scenario."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from evagents.files.folder import Destination
from evagents.files.source import PathLike
from evagents.files.table import to_csv
from evagents.output.text import words
from evagents.scenario.read import Source, input_files


def sweep(
    scenario: Source,
    values: Mapping[str, Iterable[Any]],
    *,
    replications: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run the agents for every combination of values; returns a row per combination and replication.

    Replication k has the same drivers in every combination with the same demand, however the work is shared out.
    With groups, `group_NAME_…` columns give each group's figures. With districts, only our own requests count.

    Parameters
    ----------
    values
        Lists by dotted scenario key, such as {"demand.load": [0.7, 0.9], "groups.fast.share": [0.2, 0.4]}.
    out
        A folder for sweep.csv and sweep.png. An interrupted sweep resumes from the journal kept there.
    workers, scheduler
        Local threads (all cores by default), or the address of a Dask scheduler to use instead.
    """
    from evagents.analysis.sweep import JOURNAL, run_sweep
    from evagents.output.printing.checks import write_sweep_figure

    target = None if out is None else Destination(out, kind="sweep", inputs=input_files(scenario), beside=True)
    if target is not None:
        target.check(["sweep.csv", "sweep.png"])
    table = run_sweep(scenario, values, replications, None if out is None else Path(out) / JOURNAL, workers, scheduler)
    if target is not None:
        with target.writing() as draft:
            (draft / "sweep.csv").write_text(to_csv(table), encoding="utf-8", newline="")
            note = " ".join(words.caveats_of(table["invented_stations"].any(), table["demand_basis"].min()))
            write_sweep_figure(table, list(values), draft / "sweep.png", note)
    return table
