"""Erlang's loss formula, which small stations obey far better than the fluid."""

from __future__ import annotations

from evagents.base.compiling import inlined


@inlined
def erlang_b(plugs: int, offered: float) -> float:
    """The chance that a station is full when `offered` cars would be on its plugs if none were turned away."""
    full = 1.0
    for c in range(1, plugs + 1):
        full = offered * full / (c + offered * full)
    return full
