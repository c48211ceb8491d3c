"""The Numba setting for steps of the engines."""

from __future__ import annotations

from typing import Any

import numba

from evagents.base.compiling import Function


def pasted(function: Function) -> Function:
    """Compile a step that only compiled code calls. It is pasted into its callers, and Python cannot call it."""
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)  # type: ignore[return-value]
