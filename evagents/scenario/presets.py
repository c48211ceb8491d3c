"""The preset groups of drivers, and each kind's default rule of choice. docs/drivers.md gives every figure's source."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from evagents.base.errors import suggest
from evagents.scenario.driver_keys import Choice, Drivers, GroupKeys, Patience

if TYPE_CHECKING:
    from evagents.scenario.schema import Scenario

SHARE_SLACK = 0.0101
"""By how much shares may miss 1, so that three times 0.33 will do."""


class Preset(NamedTuple):
    """A group's defaults. Stays and energy are lognormal; on DC the stay follows from the energy."""

    kind: str
    share: float
    stay_min: float | None
    stay_cv: float
    mean_kwh: float
    kwh_cv: float
    car_kw: tuple[float, ...]
    arrivals: tuple[int, ...]
    """Per 10,000, in each hour from midnight."""
    correlation: float = 0.0
    """Of the logarithms of stay and energy. It matters where stays are too short for just any charge."""


def _hours(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split()))


_AC_CARS = (7.4,) * 5 + (11.0,) * 3 + (22.0,) * 2
PRESETS = {
    "resident": Preset(
        kind="ac",
        share=0.45,
        stay_min=725.0,
        stay_cv=0.4,
        mean_kwh=25.0,
        kwh_cv=0.5,
        car_kw=_AC_CARS,
        arrivals=_hours("148 58 36 25 10 13 28 115 118 96 169 252 294 427 593 1144 1404 884 849 983 848 673 544 289"),
    ),
    "worker": Preset(
        kind="ac",
        share=0.1,
        stay_min=475.0,
        stay_cv=0.3,
        mean_kwh=18.0,
        kwh_cv=0.5,
        car_kw=_AC_CARS,
        arrivals=_hours("8 2 3 22 86 742 2322 2954 527 306 225 396 482 343 388 490 374 137 57 35 30 35 24 12"),
    ),
    "visitor": Preset(
        kind="ac",
        share=0.15,
        stay_min=221.0,
        stay_cv=1.9,
        mean_kwh=8.5,
        kwh_cv=0.87,
        car_kw=_AC_CARS,
        arrivals=_hours("15 17 7 2 5 119 262 408 768 674 727 822 894 879 685 679 700 842 711 454 195 74 35 25"),
        correlation=0.7,
    ),
    "fast": Preset(
        kind="dc",
        share=0.3,
        stay_min=None,
        stay_cv=1.0,
        mean_kwh=32.0,
        kwh_cv=0.6,
        car_kw=(52.0, 70.0, 98.0, 134.0, 160.0),
        arrivals=_hours("64 85 37 27 21 69 160 186 346 559 527 751 708 660 682 815 772 793 831 607 421 479 256 144"),
    ),
}


class Rule(NamedTuple):
    """The keys of choice in force for one kind of plug. The defaults are the paper's drivers."""

    access: str = "drive"
    walk_kmh: float = 4.8
    max_walk_min: float = 15.0
    usual_walk_min: float | None = None
    queue_min: float = 0.0
    failure_min: float = 0.0
    epsilon_min: float = 0.5
    move_on: int = 0
    informed_share: float = 1.0
    size_pull: float = 0.0
    power_pull: float = 0.0
    patience: Patience | None = None


_REAL = Rule(failure_min=30.0, move_on=3, informed_share=0.7, size_pull=1.0)
RULES = {
    "all": Rule(),
    "ac": _REAL._replace(access="walk", epsilon_min=2.0),
    "dc": _REAL._replace(queue_min=15.0, epsilon_min=3.0),
}
GROUPS_ONLY = ("access", "walk_kmh", "max_walk_min", "usual_walk_min", "queue_min", "failure_min")
"""The keys of choice that the paper's drivers lack."""


_OTHERWISE_MIN = {"fast": 20.0, "elsewhere": 15.0}


def choice_of(drivers: Drivers, kind: str) -> Rule:
    """The rule for "ac" or "dc" plugs: [drivers.KIND], then [drivers], then the default. "all" is without groups."""
    sections: list[Choice] = [drivers, getattr(drivers, kind, drivers)]
    keys = [key for key in Rule._fields if kind != "all" or key not in GROUPS_ONLY]
    given = {key: value for section in sections for key in keys if (value := getattr(section, key)) is not None}
    rule = RULES[kind]._replace(**given)
    # TOML has no null, so `false` takes an edition's default away.
    return rule._replace(usual_walk_min=rule.usual_walk_min or None)


def preset_of(name: str, keys: GroupKeys) -> Preset:
    """The preset that a group starts from."""
    return PRESETS[keys.like or name]


def otherwise_min(name: str, keys: GroupKeys) -> float | None:
    """The stated cost of a group's `otherwise`; None for that of an unmet need."""
    if keys.otherwise_min is not None:
        return keys.otherwise_min
    return _OTHERWISE_MIN.get(keys.otherwise) if preset_of(name, keys).kind == "ac" else None


def kinds_of(scenario: Scenario) -> dict[str, str]:
    """Each group's kind of plug."""
    return {name: preset_of(name, keys).kind for name, keys in scenario.groups.items()}


def check_names(groups: Mapping[str, GroupKeys]) -> None:
    """Raise a ValueError unless every group is a preset or like one."""
    for name, keys in groups.items():
        if not re.fullmatch(r"\w[\w -]{0,59}", name) or name == "all":
            raise ValueError(f'"{name[:80]}" cannot name a group; use letters, digits, spaces and hyphens, not "all"')
        if keys.like is not None and keys.like not in PRESETS:
            hint = suggest(keys.like, PRESETS).removesuffix(".")
            raise ValueError(f'group "{name}" is like "{keys.like}", which is no preset. {hint}')
        if keys.like is None and name not in PRESETS:
            raise ValueError(
                f'unknown group "{name}". {suggest(name, PRESETS)} A group of your own needs the preset that it '
                'starts from, as in like = "visitor"'
            )
        if keys.otherwise == "fast" and preset_of(name, keys).kind == "dc":
            raise ValueError(f'group "{name}" charges on DC already; give otherwise = "elsewhere" or "nothing"')


def energy_shares(groups: Mapping[str, GroupKeys], preset_shares: Mapping[str, float] = {}) -> dict[str, float]:
    """The share of the public energy of each group without its own `per_hour`; a ValueError if they cannot be right.

    Groups that state no share divide what is left, in the proportions of `preset_shares` or of their presets.
    """
    sharing = {name: keys for name, keys in groups.items() if keys.per_hour is None}
    stated = {name: keys.share for name, keys in sharing.items() if keys.share is not None}
    total = math.fsum(stated.values())
    found = f"the shares add up to {total:g} ({', '.join(f'{name} {share:g}' for name, share in stated.items())})"
    if total > 1 + SHARE_SLACK:
        raise ValueError(f"{found}. They divide the public energy, so make them add up to 1")
    rest = {
        name: preset_shares.get(name, preset_of(name, keys).share)
        for name, keys in sharing.items()
        if name not in stated
    }
    if rest and total >= 1 - 1e-9:
        raise ValueError(f'{found}, which leaves nothing for "{next(iter(rest))}". Give it a share, or remove it')
    if rest:
        return stated | {name: (1 - total) * weight / sum(rest.values()) for name, weight in rest.items()}
    if total >= 1 - SHARE_SLACK:
        return {name: share / total for name, share in stated.items()}
    # Groups with their own per_hour may stand for the rest of the energy.
    if sharing and (len(sharing) == len(groups) or total == 0):
        raise ValueError(f"{found}. Make them add up to 1, or leave one out so that its group takes the rest")
    return stated
