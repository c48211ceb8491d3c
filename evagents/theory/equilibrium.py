"""The selfish equilibrium: where the fluid ODE ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats, vector
from evagents.system.derive import surcharge
from evagents.system.system import System
from evagents.theory.assignment import Assignment, accounts, routes_of_split
from evagents.theory.needs import at_corners, plain
from evagents.theory.newton import Dual, solver_epsilon
from evagents.theory.problem import reduced


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Assignment):
    """The steady state of selfish drivers, with the attributes of `Assignment`.

    Attributes
    ----------
    potential
        The paper's C₀ = Σ κx + Σ β(q), without the entropy term. With groups, that of the reduced problem.
    duality_gap
        Primal minus dual objective, in cars: the most by which either can miss the optimum.
    neglected_share
        A proven bound on the share of demand that stations outside the corners' candidates would draw.
    time_to_plug_min
        Mean drive plus wait from each corner.
    """

    potential: float
    duality_gap: float
    neglected_share: float
    time_to_plug_min: Floats


def barrier(occupancy: Floats, plugs: Floats) -> Floats:
    """β(q) = q − c − c·log(q/c) above c, and 0 below."""
    excess = np.maximum(occupancy - plugs, 0)
    return excess - plugs * np.log1p(excess / plugs)


def equilibrium(system: System, *, start_wait_min: ArrayLike | None = None) -> Equilibrium:
    """Solve for the selfish equilibrium at the system's mean demand, by Newton's method on the dual.

    ε = 0 gives the limit, solved at ε = 1e-8·T: no driver could then save more than 1e-8·T·log(stations) minutes
    on average, and the potential is within that many minutes × the demand of its least value.

    With groups it is the paper's equilibrium with T = P + L and each request weighed by its time on the plug. It
    describes drivers who see every sign, so `move_on` and `informed_share` play no part. Where drivers come
    back, its requests are their attempts.

    Parameters
    ----------
    start_wait_min
        A guess of the waits, such as those of a similar system.

    Raises
    ------
    ConvergenceError
        If the arrivals cannot be balanced.
    """
    return at_corners(system, _equilibrium(plain(system), start_wait_min))


def _equilibrium(system: System, start_wait_min: ArrayLike | None) -> Equilibrium:
    problem = reduced(system)
    sojourn, queue_min = problem.sojourn_min, system.queue_patience_min
    start = None
    if start_wait_min is not None:
        guess = vector("start_wait_min", start_wait_min, len(problem.plugs), "station")
        start = sojourn * np.minimum(guess / queue_min, 0.999) if queue_min else None
    dual = Dual(problem, surcharge(system), selfish=True)
    point = dual.maximise(solver_epsilon(system), start)
    sign, split = point.price, point.split
    routes = routes_of_split(system, split, sign + dual.offset)
    fields = accounts(system, routes, failed_share=sign / sojourn)
    queues = barrier(sojourn * split.arrivals, problem.plugs).sum()
    # The flows minimise the Lagrangian exactly, so only the stations and the unlisted pairs add to the gap.
    gap = queues - sign @ split.arrivals - dual.supply.value(sign)
    gap = max(gap, 0.0) + split.epsilon * problem.demand_per_min.sum() * split.neglected
    return Equilibrium(
        **fields,
        potential=float(np.nansum(split.rate * routes.access_min) + queues),
        duality_gap=float(gap),
        neglected_share=split.neglected,
        time_to_plug_min=fields["travel_min"] + split.mean_of(fields["wait_min"]),
    )
