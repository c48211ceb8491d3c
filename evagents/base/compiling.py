"""The settings of compiled code."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def _jit(function: Function, **options: Any) -> Function:
    return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)  # type: ignore[return-value]


def compiled(function: Function) -> Function:
    """Compile with Numba: cached on disk, and free of the GIL so that threads use every core."""
    return _jit(function)


def vectorised(function: Function) -> Function:
    """Compile a loop whose sums may be taken in any order, so that it can use vector instructions."""
    return _jit(function, fastmath={"reassoc", "contract"})


def without_arrays(function: Function) -> Function:
    """Compile a loop that makes no arrays, without the reference counts that would take most of its time."""
    return _jit(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small rule that makes no arrays, and is pasted into the compiled loops that call it."""
    return _jit(function, _nrt=False, forceinline=True)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """In compiled code: start loading array[index] into the cache. An index past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind), [address, *flags])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate


prefetch: Any = intrinsic(_prefetch)
