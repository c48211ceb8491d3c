"""The bundled scenarios."""

from __future__ import annotations

from pathlib import Path


def demo_scenario(groups: bool = False) -> Path:
    """The scenario file of the bundled city, Coquimbo–La Serena, whose stations are invented.

    Parameters
    ----------
    groups
        False gives the paper's drivers. True gives groups of drivers on AC and DC plugs, with EVs by year and
        districts, as `evagents demo` runs them.
    """
    package = Path(__file__).parents[1]
    root = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return root / "scenarios" / ("coquimbo_groups.toml" if groups else "coquimbo.toml")
