"""Array types, the checks on array arguments, and the settings of compiled code."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import ArrayLike, NDArray

from evagents.errors import InputError

Floats = NDArray[Any]
Ints = NDArray[Any]
"""Both name arrays for the reader; NumPy's own typing cannot follow dtypes through bincount and the like."""
Function = TypeVar("Function", bound=Callable[..., Any])


def _jit(function: Function, **options: Any) -> Function:
    return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)  # type: ignore[return-value]


def compiled(function: Function) -> Function:
    """Compile with Numba: cached on disk, and free of the GIL so that threads use every core."""
    return _jit(function)


def vectorised(function: Function) -> Function:
    """Compile a loop whose sums may be taken in any order, so that it can use vector instructions."""
    return _jit(function, fastmath={"reassoc", "contract"})


def hot(function: Function) -> Function:
    """Compile a loop that makes no arrays, without the reference counts that would take most of its time."""
    return _jit(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small `hot` rule that is pasted into the compiled loops that call it."""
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


def dot(one: Floats, other: Floats) -> float:
    """The dot product, without waking the BLAS threads, which costs more than they save."""
    return float(np.einsum("i,i", one, other))


def as_floats(name: str, values: ArrayLike) -> Floats:
    """A private, read-only copy as floats."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex numbers")
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error}).") from None
    array.flags.writeable = False
    return array


def require(name: str, array: Floats, good: NDArray[np.bool_], rule: str) -> None:
    """Refuse the first entry that is not `good`."""
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        raise InputError(f"{name}[{', '.join(map(str, index))}] is {array[index]:g}; {rule}.")


def vector(
    name: str, values: ArrayLike, size: int | None = None, per: str = "", *, signed: bool = False, inf: bool = False
) -> Floats:
    """A checked one-dimensional array: finite and not negative, unless `inf` or `signed` allow it."""
    array = as_floats(name, values)
    if size is None and (array.ndim != 1 or not array.size):
        raise InputError(f"{name} has shape {array.shape}; give a list of one or more numbers.")
    if size is not None and array.shape != (size,):
        raise InputError(f"{name} has shape {array.shape}; give one value per {per}, {size} in all.")
    require(name, array, ~np.isnan(array) if inf else np.isfinite(array), "give finite numbers")
    if not signed:
        require(name, array, array >= 0, "it cannot be negative")
    return array


def ratio(top: ArrayLike, bottom: ArrayLike, empty: float = np.nan) -> Floats:
    """top ÷ bottom, and `empty` where there is nothing to divide by."""
    above, below = np.broadcast_arrays(np.asarray(top, dtype=float), np.asarray(bottom, dtype=float))
    return np.divide(above, below, out=np.full(above.shape, empty), where=below != 0)
