"""The command that opens the live map."""

from __future__ import annotations

import threading
from pathlib import Path
from typing import Annotated

import typer

import evagents as ev
from evagents.cli.common import option


def explore(
    scenario: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIO]", help="A scenario file (TOML); by default, the demo.")
    ] = None,
    port: Annotated[
        int, option("The port on 127.0.0.1; by default a free one.", metavar="N", min=0, max=65535, show_default=False)
    ] = 0,
    no_browser: Annotated[bool, option("Only print the address.", "--no-browser")] = False,
    out: Annotated[Path, option("The folder for saved scenarios and reports.", metavar="DIR")] = Path(
        "evagents-explore"
    ),
) -> None:
    """Open a live map: add, move, resize or close stations, and watch the city respond. Works offline."""
    import webbrowser

    from evagents.web.explorer.server import listen, prepare, serve

    def ready(address: str) -> None:
        typer.echo(address)
        typer.echo("The map is at this address. Stop it with Ctrl-C; your edits are kept.", err=True)
        if not no_browser:
            # Opening some browsers returns only when they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with listen(port) as listener:
        with ev.show_progress():
            explorer = prepare(scenario or ev.demo_scenario(groups=True), out)
        serve(explorer, listener, ready)
