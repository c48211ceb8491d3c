"""The bundled scenarios."""

from __future__ import annotations

from pathlib import Path

from evagents.base.errors import InputError


def demo_scenario(groups: bool = False, *, edition: int = 1) -> Path:
    """The scenario file of the bundled city, Coquimbo–La Serena, whose stations are invented.

    Parameters
    ----------
    groups
        False gives the paper's drivers. True gives groups of drivers on AC and DC plugs, with EVs by year and
        districts.
    edition
        2 gives those groups with today's best defaults, as `evagents demo` runs them.
    """
    if edition not in (1, 2):
        raise InputError(f"edition is {edition!r}; give 1 or 2.")
    name = "coquimbo_edition_2" if edition == 2 else "coquimbo_groups" if groups else "coquimbo"
    package = Path(__file__).parents[1]
    root = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return root / "scenarios" / f"{name}.toml"
