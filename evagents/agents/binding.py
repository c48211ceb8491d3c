"""Calling compiled rules from Python quickly."""

from __future__ import annotations

from typing import Any

import numba

from evagents.base.compiling import Function


def typed_as(function: Function, *example: Any) -> Function:
    """The compiled function for arguments of exactly these types. It skips their check, which is most of a call."""
    dispatcher: Any = function
    return dispatcher.compile(tuple(map(numba.typeof, example))) if hasattr(dispatcher, "compile") else function
