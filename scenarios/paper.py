"""Redraw the figures of Paganini and Ferragut's paper, with its own numbers as circles.

python scenarios/paper.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import evagents as ev

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"]
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
STATIONS = np.array([0.8 + 0.4j, 0.3 + 0.7j, 0.3 + 0.2j, 0.2 + 0.9j, 0.1 + 0.15j])
CIRCLES = {"marker": "o", "linestyle": "", "markerfacecolor": "none"}


def two_stations(path: Path) -> None:
    """Example 1: the rate splits and the costs."""
    paper = pd.read_csv(REFERENCE / "two_stations.csv")

    def systems(far: float) -> list[ev.System]:
        return [ev.System([[1, far]], [rate], [20, 40], 60, epsilon_min=0) for rate in paper["r"]]

    best, selfish = [ev.social_optimum(s) for s in systems(10)], [ev.equilibrium(s) for s in systems(10)]
    # The paper drew its selfish rates with the stations 10 minutes apart, not its stated 9.
    drawn = [ev.equilibrium(system) for system in systems(11)]
    panels = {
        "Optimal rates": {f"social_x{j + 1}": [state.flows()[0, j] for state in best] for j in (0, 1)},
        "Selfish rates": {f"selfish_x{j + 1}": [state.flows()[0, j] for state in drawn] for j in (0, 1)},
        "Costs (cars)": {
            "selfish_social_cost": [state.social_cost for state in selfish],
            "optimal_social_cost": [state.social_cost for state in best],
            "selfish_potential": [state.potential for state in selfish],
        },
    }
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for ax, (title, curves) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for colour, (name, ours) in zip(COLOURS, curves.items(), strict=False):
            ax.plot(paper["r"], ours, color=colour, label=name.replace("_", " "))
            ax.plot(paper["r"][::6], paper[name][::6], color=colour, **CIRCLES)
            print(f"{name}: largest difference {np.abs(ours - paper[name]).max():.0e}")
        ax.set(title=title, xlabel="Requests a minute")
        ax.legend(frameon=False)
    figure.suptitle("Lines: evagents. Circles: the paper.")
    figure.savefig(path, dpi=100)


def square(path: Path) -> None:
    """Section V: the attraction regions and the trajectories."""
    axis = (np.arange(100) + 0.5) / 100
    corners = (axis + 1j * axis[:, None]).reshape(-1, 1)
    system = ev.System(50 * abs(corners - STATIONS), np.full(10_000, 3e-4), [50] * 5, 90, epsilon_min=0.1)
    steady, paper = ev.equilibrium(system), pd.read_csv(REFERENCE / "square.csv")
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    *regions, ax = figure.subplots(1, 3, width_ratios=[1, 1, 1.5])
    for panel, title, state in zip(
        regions, ("Nearest", "At equilibrium"), (ev.nearest_station(system), steady), strict=True
    ):
        for j, colour in enumerate(COLOURS):
            panel.contourf(axis, axis, (state.station == j).reshape(100, 100), [0.5, 1.5], colors=colour, alpha=0.5)
            panel.plot(STATIONS[j].real, STATIONS[j].imag, "ko")
            panel.annotate(f"  {j + 1}", (STATIONS[j].real, STATIONS[j].imag))
        panel.set(title=title, aspect=1, xticks=[], yticks=[])
    run = ev.simulate(system, 600, travel="booked", signal="paper")
    ode, times = ev.fluid(system, run.times_min), [50, 100, 200, 300, 600]
    table = paper[[f"q_{time}" for time in times]].to_numpy().T
    for j, colour in enumerate(COLOURS):
        ax.plot(run.times_min, run.occupancy[:, j], color=colour, linewidth=0.6, alpha=0.6)
        ax.plot(ode.times_min, ode.occupancy[:, j], color=colour, linewidth=2)
        ax.plot(times, table[:, j], color=colour, markeredgecolor="black", **CIRCLES)
        ax.axhline(steady.occupancy[j], color=colour, linestyle=":", linewidth=1)
    ax.set(title="ODE, agents (thin) and the paper (circles)", xlabel="Minutes", ylabel="Cars")
    figure.savefig(path, dpi=100)
    print("Waits:", steady.wait_min.round(2), "in the paper:", paper["wait_min"].to_numpy())
    print(f"ODE table: largest difference {np.abs(ev.fluid(system, times).occupancy - table).max():.2f}")


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/paper")
    folder.mkdir(parents=True, exist_ok=True)
    two_stations(folder / "two_stations.png")
    square(folder / "square.png")
