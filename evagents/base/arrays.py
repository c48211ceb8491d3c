"""Array types, and the checks on array arguments."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evagents.base.errors import InputError

Floats = NDArray[Any]
Ints = NDArray[Any]
"""Both name arrays for the reader; NumPy's own typing cannot follow dtypes through bincount and the like."""
Bools = NDArray[np.bool_]
Records = NDArray[Any]
Record = Any
"""An array with named fields, and one of its entries, whose fields compiled code reads as attributes."""
Index = int | np.integer
"""A position. Compiled code names its exact type, so that each function is compiled once."""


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
    above, below = np.asarray(top, dtype=float), np.asarray(bottom, dtype=float)
    quotient = np.empty(np.broadcast(above, below).shape)
    quotient.fill(empty)
    return np.divide(above, below, out=quotient, where=below != 0)
